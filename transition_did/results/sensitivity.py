"""Bounds on an effect when the model's counterfactual may be wrong."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from transition_did.common.checks import count, finite_numbers
from transition_did.inference.estimates import Display, Estimates
from transition_did.report import figures
from transition_did.report.labels import choose
from transition_did.report.tables.summary import ShownAsSummary, Summary, frame_table

DEFAULT_GAMMAS = (1.0, 1.1, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0)


def as_gammas(gamma: Any) -> tuple[float, ...]:
    if gamma is None:
        return DEFAULT_GAMMAS
    remedy = "Use 2 for odds that may be twice or half the model's."
    return finite_numbers("gamma", gamma, 1, remedy)


class Bounds(ShownAsSummary):
    """Bounds on an effect, for each size of a violation of the model's assumption."""

    _title: str
    _violation: str  # the name of its size

    def __init__(
        self, frame: pd.DataFrame, marked: list[pd.Series], display: Display, alpha: float
    ) -> None:
        """``marked`` are notable sizes by category, such as the breakdown."""
        self._frame, self._marked, self._display, self._alpha = frame, marked, display, alpha

    def to_frame(self) -> pd.DataFrame:
        """For each category and size of the violation, the bounds and their interval."""
        return self._frame.copy()

    def summary(self) -> Summary:
        """The breakdown values, with any benchmarks, and then the bounds."""
        display, bounds = self._display, self.to_frame()
        bounds[self._violation] = bounds[self._violation].map("{:g}".format)
        marked = pd.concat(self._marked, axis=1).reset_index()
        tables = [frame_table(self._title, marked, 1), frame_table(display.title, bounds, 2)]
        return Summary(tables, display.notes, display.remarks, display.alerts)

    def plot(self, category: str | None = None, ax: Any = None) -> figures.Figure:
        """Draw the bounds and their interval against the size of the violation."""
        style = self._display.style(ax, self._alpha)
        marked = {str(values.name).capitalize(): values for values in self._marked}
        return figures.sensitivity(choose(self._frame, category), self._violation, marked, style)


class Sensitivity(Bounds):
    """Bounds on the overall ATT, if the true counterfactual odds lie within gamma of the model's.

    Attributes
    ----------
    breakdown : Series
        By category, the gamma at which the interval first reaches zero: 1 if it does so already.
    benchmark : Series
        By category, the gamma that explains the model's error when it forecasts the base period
        from the earliest period that it can. NaN if there is only one period before treatment.
    horizon : int
        The length of that forecast in periods; with several cohorts, the longest. Errors grow
        with the horizon, so a longer post-period may need a larger gamma.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> results = td.TransitionIndependence.from_formula("lfs ~ treat | id + month", data).fit(99)
    >>> list(results.sensitivity([1, 2]).to_frame())
    ['category', 'gamma', 'lower', 'upper', 'conf_low', 'conf_high']
    """

    _title, _violation = "Sensitivity", "gamma"

    def __init__(
        self, bounds: Estimates, breakdown: pd.DataFrame, benchmark: pd.DataFrame, alpha: float
    ) -> None:
        self.breakdown = breakdown.set_index("category")["breakdown"]
        self.benchmark = benchmark.set_index("category")["benchmark"]
        self.horizon = int(benchmark["horizon"].iloc[0])
        ends = bounds.to_frame(alpha)
        lower, upper = (ends[ends["end"] == end].reset_index() for end in ("lower", "upper"))
        frame = lower[["category", "gamma"]].assign(
            lower=lower["estimate"],
            upper=upper["estimate"],
            conf_low=lower["conf_low"],
            conf_high=upper["conf_high"],
        )
        remark = (
            "Gamma is the factor by which the counterfactual odds may be wrong. At the breakdown "
            f"value, the {100 * (1 - alpha):g}% interval first reaches zero. {self._on_benchmark()}"
        )
        display = replace(bounds.parts.display, notes=tuple(bounds.parts.notes), remarks=(remark,))
        super().__init__(frame, [self.breakdown, self.benchmark], display, alpha)

    def _on_benchmark(self) -> str:
        if not self.horizon:
            return (
                "There is no benchmark: this fit cannot forecast its base period from earlier ones."
            )
        return (
            "The benchmark is the gamma that explains the model's error in forecasting the base "
            f"period from {count(self.horizon, 'period')} before it; errors grow with the horizon. "
            "A breakdown below it is a fragile result."
        )
