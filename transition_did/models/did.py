"""Parallel trends: in shares, on the scale of a link, in compositions, or by a rule of your own."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, get_args

from transition_did.common.checks import listing, one_of, show
from transition_did.common.notes import advice
from transition_did.design.reading.triple import as_regression
from transition_did.design.sample.panel import Panel
from transition_did.estimators.regression.mean_models import Linear, Logit, Multinomial, model_of
from transition_did.estimators.tally import did_rules
from transition_did.estimators.tally.trends import Limits, ParallelTrends
from transition_did.estimators.third_difference import for_design
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.coefficients import add_static
from transition_did.fitting.fit import estimate
from transition_did.fitting.fit_record import Method
from transition_did.fitting.imputing import impute
from transition_did.fitting.replay import Fit, Setup
from transition_did.models.model import Model, R
from transition_did.models.panel_design import PanelDesign
from transition_did.postestimation import bias, regression
from transition_did.postestimation.leads_and_lags import leads_and_lags
from transition_did.results.did_results import DiDResults, TWFEResults

Base = Literal["last", "pooled"]
LINKS = {"logit": "Logit", "probit": "Probit", "cloglog": "CLogLog", "log": "Log"}


class ParallelTrendsModel(Model[R]):
    _title: str
    _assumption: str
    _brief: str
    _rule: did_rules.Rule
    _key = "custom"
    _limits: Limits = "none"
    _results_class = DiDResults
    _needs_panel = False
    _takes_eligible = True
    _takes_placebos = True

    @property
    def _method(self) -> Method:
        return Method(self._key, self._title, self._assumption, self._brief)

    @property
    def _analyses(self) -> dict[str, Callable[..., Any]]:  # type: ignore[override]
        of_design = partial(bias.of_did, design=self.design.panel)
        return {"bias_decomposition": partial(of_design, rule=self._rule, limits=self._limits)}

    def _estimate(self, setup: Setup) -> Fit:
        paths, contrasts = setup.panel.paths, setup.panel.contrasts
        trends = ParallelTrends(paths=paths, wanted=contrasts, rule=self._rule, limits=self._limits)
        return estimate(Fit(setup, for_design(trends)))


class _Imputable(ParallelTrendsModel[R]):
    """A DiD that can also be fitted to all the untreated rows at once."""

    def __init__(self, design: PanelDesign, *, base: Base | None = None) -> None:
        is_regression = isinstance(design, PanelDesign) and design.panel.options.is_regression
        default = "pooled" if is_regression else "last"
        self.base = default if base is None else one_of("base", base, get_args(Base))
        self._takes_slopes = self.base == "pooled"
        super().__init__(design)
        if self.base == "pooled":
            _check_can_pool(design.panel)

    @property
    def _method(self) -> Method:
        method = super()._method
        if self.base == "last":
            return method
        names = self.design.panel.names
        given = ", given the covariates and effects" if names.covariates or names.effects else ""
        return method._replace(
            title=f"{method.title}, by imputation",
            assumption=f"{method.assumption} in all periods{given}",
        )


def _check_can_pool(panel: Panel) -> None:
    if panel.options.control_group == "never_treated" and len(panel.cohorts) > 1:
        raise TransitionDiDError(
            "Imputation fits all the untreated rows, those of later cohorts too, so it cannot take "
            "control_group='never_treated'. Leave that out, or pass base='last'."
        )
    if panel.column_names:
        raise TransitionDiDError(
            "Balancing weights the controls for one base period, so it does not go with "
            f"base='pooled'. Give the covariates slopes instead: keep {show(panel.names.formula)}, "
            "and pass adjust='regression'."
        )
    if panel.paths.eligible_by:
        raise TransitionDiDError(
            f"eligible= does not go with base='pooled'. {as_regression(panel.paths.eligible_by)}"
        )


def _all_but_the_last(setup: Setup) -> list[int]:
    return list(range(len(setup.panel.categories) - 1))


class TWFEDiD(_Imputable[TWFEResults]):
    """Linear difference-in-differences: the static two-way regression and the event study.

    With staggered adoption the event study is Callaway and Sant'Anna's, with a universal base.
    With balanced covariates it is Sant'Anna and Zhao's improved doubly robust estimator. With
    ``base="pooled"`` it is the imputation estimator.

    Parameters
    ----------
    design
        The panel.
    base
        ``"last"`` measures each effect from the last period before treatment. ``"pooled"`` predicts
        it from all the untreated rows, and is the default under ``adjust="regression"``.

    References
    ----------
    Callaway and Sant'Anna (2021), "Difference-in-Differences with Multiple Time Periods".

    Borusyak, Jaravel and Spiess (2024), "Revisiting Event-Study Designs".

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> results = td.TWFEDiD.from_formula("lfs ~ treat | id + month", data).fit(n_boot=0)
    >>> bool(abs(results.params.sum()) < 1e-12)
    True
    """

    _key = "did"
    _results_class = TWFEResults
    _title = "Linear DiD (two-way fixed effects)"
    _assumption = "without treatment, the shares of treated and controls would move in parallel"
    _brief = "Parallel trends"
    _rule = staticmethod(did_rules.linear)

    @property
    def _analyses(self) -> dict[str, Callable[..., Any]]:  # type: ignore[override]
        return {
            **super()._analyses,
            "regression": regression.linear,
            "leads_and_lags": leads_and_lags,
        }

    def _estimate(self, setup: Setup) -> Fit:
        if self.base == "pooled":
            fit = impute(setup, Linear(), _all_but_the_last(setup))
        else:
            fit = super()._estimate(setup)
        if not setup.panel.is_made_up:
            add_static(fit)
        if len(setup.panel.cohorts) > 1 and not fit.record.is_stacked:
            setup.notes.remark(
                "With staggered adoption the static TWFE coefficient uses treated units as "
                "controls, and can weight effects negatively. The ATT does not."
            )
        return fit


class NonlinearDiD(_Imputable[DiDResults]):
    """Parallel trends on the scale of a link function, for each category on its own.

    Parameters
    ----------
    design
        The panel.
    link
        ``"logit"``, ``"probit"``, ``"cloglog"``, ``"log"``, or a statsmodels link.
    base
        As in `TWFEDiD`. ``"pooled"`` with the logit is Wooldridge's estimator.

    References
    ----------
    Wooldridge (2023), "Simple Approaches to Nonlinear Difference-in-Differences with Panel Data".

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> td.NonlinearDiD.from_formula("lfs ~ treat | id + month", data, link="probit")
    <Nonlinear DiD (probit): 'lfs ~ treat | id + month'>
    """

    _key = "nonlinear"
    _limits = "each"

    def __init__(
        self, design: PanelDesign, link: Any = "logit", *, base: Base | None = None
    ) -> None:
        from statsmodels.genmod.families import links

        super().__init__(design, base=base)
        if isinstance(link, str):
            link = getattr(links, LINKS[one_of("link", link, LINKS)])
        if isinstance(link, type) and issubclass(link, links.Link):
            link = link()
        if not isinstance(link, links.Link):
            raise TransitionDiDError(
                f"link must be a name such as 'logit' or a statsmodels link, not {link!r}."
            )
        self.link, name = link, type(link).__name__.lower()
        self._rule = did_rules.Index(link)
        self._title = f"Nonlinear DiD ({name})"
        self._assumption = f"without treatment, the {name} of each share would move in parallel"
        self._brief = f"Parallel {name}"

    @property
    def _analyses(self) -> dict[str, Callable[..., Any]]:  # type: ignore[override]
        return super()._analyses | {"regression": partial(regression.binomial, link=self.link)}

    def _estimate(self, setup: Setup) -> Fit:
        if self.base == "pooled":
            name = type(self.link).__name__
            categories = list(setup.panel.reported.values())
            if len(setup.panel.categories) == 2 and name in ("Logit", "Probit"):
                categories = categories[:1]  # The other's fit is its mirror image.
            return impute(setup, model_of(self.link), categories)
        if setup.panel.column_names:
            setup.notes.remark(
                "The covariates are balanced first, and the link then applies to the overall "
                "shares. Wooldridge's trends are parallel given the covariates, as with "
                "adjust='regression'."
            )
        return super()._estimate(setup)


class CoDiD(_Imputable[DiDResults]):
    """Compositional DiD: parallel growth of the shares, scaled to sum to one.

    Parameters
    ----------
    design
        The panel.
    base
        As in `TWFEDiD`. ``"pooled"`` fits a multinomial logit to the untreated rows.

    References
    ----------
    Boussim, "Compositional Difference-in-Differences", arXiv:2510.11659.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> results = td.CoDiD.from_formula("lfs ~ treat | id + month", data).fit(n_boot=0)
    >>> bool(results.counterfactual().params.between(0, 1).all())
    True
    """

    _key = "codid"
    _title = "Compositional DiD"
    _assumption = "without treatment, the log ratios between shares would move in parallel"
    _brief = "Parallel growth"
    _rule = staticmethod(did_rules.compositional)
    _limits = "all"

    def _estimate(self, setup: Setup) -> Fit:
        if self.base == "pooled":
            categories = _all_but_the_last(setup)
            return impute(setup, Multinomial() if categories[1:] else Logit(), categories)
        return super()._estimate(setup)


class OrdinalDiD(ParallelTrendsModel[DiDResults]):
    """DiD on a latent scale, for an ordered outcome such as a rating.

    The treated's cumulative shares move, on the probit scale, as the controls' did. With three
    categories this is Yamauchi's (2020) estimator, and with two it is the probit DiD. The outcome
    must be numbers, an ordered Categorical, or a file's value labels in the order of their codes.

    References
    ----------
    Yamauchi (2020), "Difference-in-Differences for Ordinal Outcomes", arXiv:2009.13404.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> data["ties"] = data["lfs"].map({"olf": 0, "unemployed": 1, "employed": 2}).astype(int)
    >>> results = td.OrdinalDiD.from_formula("ties ~ treat | id + month", data).fit(n_boot=0)
    >>> bool(results.counterfactual().params.between(0, 1).all())
    True
    """

    _key = "ordinal"
    _title = "Ordinal DiD"
    _brief = "Parallel latent scale"
    _rule = staticmethod(did_rules.ordinal)

    def __init__(self, design: PanelDesign) -> None:
        from statsmodels.genmod.families import links

        super().__init__(design)
        name, categories = design.outcome, design.categories
        if len(categories) == 2:
            self._rule, self._limits = did_rules.Index(links.Probit()), "each"
        elif not self.design.panel.names.scores:
            how = advice(
                f"List them from lowest to highest, as in data[{name!r}] = pd.Categorical("
                f"data[{name!r}], [lowest, ..., highest], ordered=True), or use numbers",
                "Code them as numbers",
            )
            raise TransitionDiDError(
                f"The labels of {show(name)} have no order. {how}. They are {listing(categories)}."
            )
        self._assumption = (
            f"without treatment, the latent scale behind {' < '.join(categories)} would shift and "
            "stretch alike for treated and controls"
        )
