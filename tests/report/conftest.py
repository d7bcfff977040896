"""Hand-made frames for the tables and figures."""

import itertools

import numpy as np
import pandas as pd
import pytest

from transition_did.report.comparison_table import TableOptions, comparison_summary


class Made:
    """Six methods and three categories, with estimates that a test can work out."""

    LOOKS = {
        "DiD": "did",
        "Logit DiD": "nonlinear",
        "CoDiD": "codid",
        "TI": "ti",
        "Mixture": "mixture",
        "Lasting types": "lasting",
    }
    CATEGORIES = ("employed", "unemployed", "out of the labor force")
    COVARIATES = "age, education, black, hispanic, married, no_degree, baseline(earnings_1974)"
    BRACKET = pd.DataFrame(
        {"low": -0.025, "high": 0.025, "conf_low": -0.04, "conf_high": 0.045}, index=CATEGORIES
    )

    def estimates(self, **labels):
        """The first label's values have the estimates -0.025, -0.015, ...; the error is 0.008."""
        frame = pd.DataFrame(itertools.product(*labels.values()), columns=list(labels))
        estimate = pd.factorize(frame.iloc[:, 0])[0] / 100 - 0.025
        estimate = estimate + frame.get("event_time", 0) / 1000
        return frame.assign(
            estimate=estimate,
            std_error=0.008,
            p_value=np.select([abs(estimate) > 0.02, abs(estimate) > 0.01], [0.002, 0.06], 0.5),
            conf_low=estimate - 0.016,
            conf_high=estimate + 0.016,
            band_low=estimate - 0.022,
            band_high=estimate + 0.022,
        )

    def facts(self, methods):
        assumptions = itertools.cycle(["Parallel trends", "Parallel growth", "Transition ind."])
        return {
            method: {
                "Outcome": "Labor force status",
                "Assumption": next(assumptions),
                "Covariates": self.COVARIATES,
                "Weights": "",
                "Cluster variable": "state",
                "Control group": "Never treated",
                "Observations": "1,234,567",
                "Units": "44,091",
                "Treated units used": "2,310",
                "Clusters": "51",
                "Types": "2" if method == "Mixture" else "",
                "Pre-test p-value": "<0.001" if method == "DiD" else "0.412",
            }
            for method in methods
        }

    def comparison(self, methods=tuple(LOOKS), times=None, layout=None, **changes):
        rows = {"method": methods, "category": self.CATEGORIES}
        overall = self.estimates(**rows)
        arguments = {
            "overall": overall,
            "static": {"Static TWFE": overall[overall["method"] == methods[0]].assign(term="")},
            "dynamic": None if times is None else self.estimates(**rows, event_time=times),
            "bracket": self.BRACKET,
            "baseline": overall[["method", "category"]].assign(share=0.3125),
            "facts": self.facts(methods),
            "inference": "bootstrap",
            "warnings": [],
            "alerts": [],
            "layout": layout or TableOptions(None, True, 4, None, {}),
        }
        return comparison_summary(heading="Overall ATT", **arguments | changes)

    def counterfactuals(self):
        """The share falls by 0.005 a period; untreated, by i / 400 more for the i-th method."""
        series = ["observed", "counterfactual"]
        labels = itertools.product(self.LOOKS, ["employed"], series, range(-4, 4))
        frame = pd.DataFrame(labels, columns=["method", "category", "series", "event_time"])
        is_untreated = (frame["series"] == "counterfactual") & (frame["event_time"] >= 0)
        fall = (pd.factorize(frame["method"])[0] + 1) / 400 * (frame["event_time"] + 1)
        return frame.assign(estimate=0.04 - 0.005 * frame["event_time"] - fall * is_untreated)

    def balance(self):
        covariates = self.COVARIATES.split(", ")
        before = np.linspace(-1.2, 0.6, len(covariates))
        columns = {"std_diff_before": before, "std_diff_after": before / 20}
        return pd.DataFrame({"covariate": covariates, **columns})

    def sensitivity(self):
        labels = itertools.product(self.CATEGORIES, [0, 0.5, 1, 2])
        frame = pd.DataFrame(labels, columns=["category", "gamma"])
        lower, upper = 0.03 - frame["gamma"] / 50, 0.03 + frame["gamma"] / 50
        return frame.assign(lower=lower, upper=upper, conf_low=lower - 0.01, conf_high=upper + 0.01)

    def placebo(self):
        rules = ["random", "last outcome", "long-run mean", "recent change"]
        gaps = self.estimates(rule=[*rules, "real"], category=["employed"], event_time=range(-6, 0))
        errors = self.estimates(method=self.LOOKS, rule=rules, category=["employed"])
        errors = errors.assign(bias=errors["estimate"], rmse=0.03, coverage=0.9)
        return gaps.rename(columns={"estimate": "gap"}), errors


@pytest.fixture(scope="session")
def made():
    return Made()
