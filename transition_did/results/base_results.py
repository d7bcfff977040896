"""The results that every model returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from transition_did.common.checks import Window, as_category, flag, level, one_of, show
from transition_did.common.notes import quiet
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting import averages
from transition_did.fitting.averages import Kind, Scale
from transition_did.fitting.fit_record import FitRecord, stack
from transition_did.inference.estimates import Estimates, of_category, rows_of
from transition_did.inference.pretest import Pretest
from transition_did.postestimation.catalogue import Analyses, Request, subgroup_notes
from transition_did.report import figures
from transition_did.report.labels import GivenLabels, Labels
from transition_did.report.tables.summary import ShownAsSummary, Summary
from transition_did.report.text import p_equals
from transition_did.results.saving import archive
from transition_did.results.sensitivity import DEFAULT_GAMMAS, Sensitivity, as_gammas
from transition_did.results.summaries import Screen, summary_of

_MOST_FOR_ANALYSES = 60  # cohort-periods


class Results(ShownAsSummary):
    """A fitted model. ``params`` and its relatives have one row for each category.

    Attributes
    ----------
    model : Model
        The model that was fitted.
    nobs : int
        The number of unit-period rows behind ``params``.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> results = td.CoDiD.from_formula("lfs ~ treat | id + month", data).fit(n_boot=99)
    >>> list(results.params.index)
    ['employed', 'olf', 'unemployed']
    """

    _null = "the effects are zero before treatment"
    _placebos_title = "Pre-treatment placebos"
    _if_rejected = ""
    _untestable = (
        "at least two periods before treatment (and its anticipation), and no cohort has them. Add "
        "earlier periods"
    )

    def __init__(self, model: Any, record: FitRecord, analyses: Analyses) -> None:
        self.model = model
        self.nobs = record.counts.static_rows or record.counts.rows
        self.record = record
        self.analyses = analyses

    @cached_property
    def _overall(self) -> Estimates:
        return self.record.aggregate("simple")

    @property
    def _headline(self) -> Estimates:
        return self._overall

    @property
    def att(self) -> Estimates:
        """The overall ATT, ``aggregate("simple")``. It is the same quantity for every model."""
        return self._overall

    @property
    def params(self) -> pd.Series:
        """The overall ATT; for `TWFEDiD`, the static regression coefficient."""
        return self._headline.params

    @property
    def bse(self) -> pd.Series:
        """The standard errors of ``params``."""
        return self._headline.bse

    @property
    def tvalues(self) -> pd.Series:
        """``params`` over ``bse``."""
        return self._headline.tvalues

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from the t distribution that the summary names."""
        return self._headline.pvalues

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The confidence limits of ``params``, in the columns 0 and 1."""
        return self._headline.conf_int(alpha)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of ``params``."""
        return self._headline.cov_params()

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """``params`` with its errors, p-values and intervals, and the ``estimand`` that it is."""
        return self._headline.tidy(alpha).drop(columns=["band_low", "band_high"])

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear restrictions on ``params`` one at a time. See `Estimates.t_test`."""
        return self._headline.t_test(r_matrix)

    def wald_test(
        self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear restrictions on ``params`` jointly. See `Estimates.wald_test`."""
        return self._headline.wald_test(r_matrix, use_f=use_f, scalar=scalar)

    def aggregate(
        self, kind: Kind = "simple", window: Window = None, scale: Scale = "absolute"
    ) -> Estimates:
        """Average the effects of the treated periods, with cohort sizes as weights.

        Parameters
        ----------
        kind
            ``"simple"`` (overall), ``"dynamic"`` (by event time), ``"group"`` (by cohort) or
            ``"calendar"`` (by period).
        window
            ``(first, last)`` event times to average, such as ``(0, 5)`` for the short run. Before
            treatment, those that are zero by construction are left out.
        scale
            ``"relative"`` divides each average effect by its average counterfactual share.
            ``"log_odds"`` is the observed share's log odds less the counterfactual's. ``"mean"``
            is the effect on the mean of an outcome's numbers or codes, in one row.
        """
        if window is None and (kind, scale) == ("simple", "absolute"):
            return self._overall
        return self.record.aggregate(kind, window, scale)

    def event_study(
        self,
        window: Window = None,
        balance_e: int | None = None,
        *,
        bins: Sequence[tuple[int | None, int | None]] | None = None,
        scale: Scale = "absolute",
        by_subgroup: bool = False,
    ) -> Estimates:
        """The effects by event time, pre-periods included. The first treated period is 0.

        Parameters
        ----------
        window
            ``(first, last)`` event times to keep, or one number for a symmetric window.
        balance_e
            Keep only the cohorts that are followed up to this event time, and stop there.
        bins
            A list of ``(first, last)``. Each is averaged as a ``window`` of `aggregate` is.
        scale
            As in `aggregate`.
        by_subgroup
            Give one for each subgroup of the design's ``by``. Its ``plot()`` overlays them.
        """
        title = f"Event study by {self.record.subgroup_name}" if by_subgroup else "Event study"

        def of(record: FitRecord) -> Estimates:
            average = averages.event_study(record.contrasts, window, balance_e)
            if bins is not None:
                average = averages.binned(record.contrasts, average.chosen, bins, record.is_zero)
            return record.effects(average, title, scale)

        return self._of_subgroups(of) if by_subgroup else of(self.record)

    def _of_subgroups(self, of: Callable[[FitRecord], Estimates]) -> Estimates:
        name, subgroups = self.record.subgroup_name, self.analyses.subgroups(self.record)
        parts = {label: of(record) for label, record in subgroups.items()}
        notes = tuple(subgroup_notes(self.record, self.analyses.get("subgroups")))
        display = next(iter(parts.values())).parts.display
        return stack(parts, "subgroup", replace(display, notes=notes, by=name))

    def att_gt(self) -> Estimates:
        """The effect for each cohort in each period, pre-periods included."""
        average = averages.each_contrast(self.record.contrasts, self.record.periods)
        return self.record.effects(average, "ATT by cohort and period")

    def counterfactual(self) -> Estimates:
        """The treated's observed shares by event time, and their shares without treatment."""
        record, shares = self.record, self.record.shares
        average = averages.event_study(record.contrasts, None, None)
        both = np.stack([shares.observed, shares.counterfactual], axis=2)
        axes = [{"series": ["observed", "counterfactual"]}]
        display = record.display("Shares of the treated", "counterfactual")
        return record.label(average.apply(both, shares.sizes), average, axes, display)

    def by_subgroup(
        self, kind: Kind = "simple", window: Window = None, scale: Scale = "absolute"
    ) -> Estimates:
        """The effects in each subgroup of the design's ``by``, aggregated as in `aggregate`.

        The model is fitted within each subgroup on shared draws, so that
        ``equality_test("subgroup")`` allows for clusters that hold several subgroups.
        """
        title = f"ATT by {self.record.subgroup_name}"
        return self._of_subgroups(lambda record: record.aggregate(kind, window, scale, title))

    def ineligible(self, kind: Kind = "simple") -> Estimates:
        """In triple differences, the effect on the ineligible, aggregated as in `aggregate`.

        The treatment should not reach them, so this is what a plain comparison would have mistaken
        for an effect, and what the third difference removes.
        """
        if self.record.ineligible is None:
            raise TransitionDiDError("All are eligible. Build the design with eligible='column'.")
        title = f"Effect on the ineligible (a placebo), {averages.SUFFIXES[check_kind(kind)]}"
        record = replace(self.record, shares=self.record.ineligible)
        return record.effects(record.average(kind), title, estimand="effect_on_ineligible")

    def balance(self) -> pd.DataFrame:
        """The covariates' means among the treated and the controls, before and after weighting.

        It describes each cohort's first treated period. ``std_diff_before`` and ``std_diff_after``
        divide the gaps by the root of the two arms' mean variance, and ``effective_controls`` is
        Kish's number.
        """
        return self.analyses.get("balance")

    def plot_balance(self, ax: Any = None) -> figures.Figure:
        """Draw a love plot of `balance`."""
        return figures.balance(self.balance(), figures.Style(ax, model=self.record.method.key))

    def still_treated(self) -> pd.DataFrame:
        """By event time: the treated ``units`` seen, those ``still_treated``, their ``share``."""
        if self.record.still_treated is None:
            raise TransitionDiDError("The treatment never switches off, so all are still treated.")
        return self.record.still_treated.copy()

    def sensitivity(
        self, gamma: float | Iterable[float] | None = None, alpha: float = 0.05
    ) -> Sensitivity:
        """Bound the overall ATT if the counterfactual odds may be wrong by a factor ``gamma``.

        ``gamma`` is one number of at least 1, or several. For `TWFEDiD` the bounds are on the
        event-study average.
        """
        get, alpha = self.analyses.get, level(alpha)
        bounds = get("sensitivity", as_gammas(gamma))
        return Sensitivity(bounds, get("breakdown", alpha), get("benchmark"), alpha)

    def bias_decomposition(self, kind: Kind = "dynamic") -> Estimates:
        """Split the ATT of `TWFEDiD` minus this one by history, and by type if there are types.

        Each term is a control trend times a gap in shares; ``to_frame()`` shows both, each
        averaged over any cohorts and cells. ``kind`` is as in `aggregate`. ``"simple"`` is one
        small table: DiD, each history's term, their total, and this model.
        """
        return self.analyses.get(*bias_request(None, kind))

    def pretest(self, window: Window = None) -> Pretest:
        """Test the model's assumption jointly before treatment, at the event times of a window."""
        if not self.record.resampling.n:
            raise TransitionDiDError(
                "The pre-test needs bootstrap draws. Fit again with n_boot=999."
            )
        self._require_placebos()
        if window is None:
            return self._pretest
        tested = self._pretest.estimates
        times = tested.parts.labels["event_time"].to_numpy()
        return Pretest(rows_of(tested, averages.inside(times, window)), self._pretest.null)

    def pretest_power(self, power: float = 0.8) -> pd.DataFrame:
        """For the DiD family only: see `DiDResults.pretest_power`."""
        raise TransitionDiDError(
            f"{self.record.method.title} assumes no parallel trends, so a drifting gap is no "
            "measure of its pre-test. Use sensitivity() to see how far it may be wrong."
        )

    def plot(
        self,
        category: str | None = None,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        bins: Sequence[tuple[int | None, int | None]] | None = None,
        window: Window = None,
        scale: Scale = "absolute",
    ) -> figures.Figure:
        """Draw `event_study`, which has these options, with its intervals and band."""
        return self.event_study(window, bins=bins, scale=scale).plot(category, ax, alpha=alpha)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        category: str | None = None,
        full: bool = False,
        labels: GivenLabels = None,
    ) -> Summary:
        """One screen: the assumption, the sample, the ATT, the pre-test and the warnings.

        Parameters
        ----------
        alpha
            One minus the level of the intervals.
        category
            Show this category alone, with its own tests.
        full
            Add the event study, the other tables, and what was done to the data.
        labels
            Names for categories and types, as in `Estimates.plot`.
        """
        record = self.record
        screen = Screen(level(alpha), as_category(category, record.reported), flag("full", full))
        with quiet():  # Its warnings are in it.
            self._fill(screen)
            summary = summary_of(record, screen)
        n_types = record.types.n_types if record.types else 0
        return Labels.of(labels, record.reported, n_types).in_summary(summary)

    def _fill(self, screen: Screen) -> None:
        """What any model's summary holds. A subclass adds its own."""
        record = self.record
        screen.warnings += record.notes
        self._add_effects(screen)
        screen.notes += [self._pretest_verdict(screen), *self._overall.parts.draws.explanation]
        if record.ineligible is not None:
            screen.add(self.ineligible(), is_leading=False)
        if record.subgroup_name:
            subgroups = screen.add(self.by_subgroup(), is_leading=False)
            screen.add_equality_test(subgroups, "subgroup", f"by {record.subgroup_name}")
        if any(contrast.is_dated for contrast in record.contrasts):
            screen.add(self.event_study(), is_leading=False)
        if record.still_treated is not None:
            screen.add_frame("Still treated", record.still_treated)
        screen.details += record.remarks

    def _add_effects(self, screen: Screen) -> None:
        screen.add(self._overall)

    def _pretest_verdict(self, screen: Screen) -> str:
        if not self.record.resampling.n:
            return "There is no pre-test without draws."
        if not len(self.record.placebos):
            return "There is no pre-test, since too few periods come before treatment."
        pvalue = pretest_pvalue(self, screen.category)
        if np.isnan(pvalue):
            return "There is no pre-test, since no difference before treatment has an error."
        is_own = screen.category and len(self.record.categories) > 2
        test = f"The pre-test of {show(screen.category)}" if is_own else "The pre-test"
        verdict = "rejects" if pvalue < screen.alpha else "does not reject"
        said = f"{test} {verdict} ({p_equals(pvalue)}) that {self._pretest.null}."
        return f"{said} {self._if_rejected}".strip() if pvalue < screen.alpha else said

    def save(self, path: str | os.PathLike[str], *, unit_data: bool = False) -> None:
        """Write the fit to a file that `load` opens, in this release and in later ones.

        The file holds the estimates, the pre-test and whatever else you have asked of the fit. With
        up to 60 cohort-periods it also holds the decompositions and bounds. It has no unit's id,
        rows or weights, and its bootstrap draws are in a secret order. ``unit_data`` adds each
        unit's type probabilities, and allows replicates that are each one unit's own.
        """
        archive.write(path, stored_name(self), self._saved_parts(unit_data), self.analyses.named)

    def _saved_parts(self, unit_data: bool = False) -> dict[str, Any]:
        """What `save` writes."""
        if _reveals_units(self.record) and not unit_data:
            raise TransitionDiDError(
                f"With inference={self.record.resampling.method!r} a replicate is one unit's own, "
                "so its weight and outcomes could be worked out from the file. Fit again with "
                "inference='bootstrap' or 'analytic', or pass unit_data=True if you accept this."
            )
        answers = dict(self.analyses.answers)
        answers.pop(("posterior",), None)
        with_units = [("posterior",)] if unit_data and self.record.types else []
        requests = [*self._needed()]
        if len(self.record.contrasts) <= _MOST_FOR_ANALYSES:
            requests += self._requests()
        for request in [*requests, *with_units] if self.analyses.fit else with_units:
            try:
                with quiet():  # An answer keeps its warnings for whoever asks for it.
                    answers[request] = self.analyses.get(*request)
            except TransitionDiDError as refusal:
                answers[request] = str(refusal)
        return {"findings": self.record, "answers": answers}

    def _needed(self) -> Iterator[Request]:
        """What a saved fit needs for its summary and its column of a table."""
        if self.record.subgroup_name:
            yield ("subgroups",)

    def _requests(self) -> Iterator[Request]:
        """What a saved fit also answers, if it is small enough for that to take little time."""
        yield from [
            ("balance",),
            ("sensitivity", DEFAULT_GAMMAS),
            ("breakdown", 0.05),
            ("benchmark",),
        ]

    def _require_placebos(self) -> None:
        if not len(self.record.placebos):
            raise TransitionDiDError(f"The pre-test needs {self._untestable}.")

    @cached_property
    def _pretest(self) -> Pretest:
        return self.record.placebo_test(self._null, self._placebos_title)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            owners = [kind for kind in results_classes().values() if name in vars(kind)]
            if name.startswith("_") or not owners:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            raise _OfAnotherModel(
                f"{self.record.method.title} has no {name}. Only other models have it: see "
                f"{' or '.join(kind.__name__ for kind in owners)} in the reference."
            )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.record.method.title}>\n{self._headline!r}"


class _OfAnotherModel(TransitionDiDError, AttributeError):
    """A refusal that ``hasattr`` understands too."""


def results_classes(root: type[Results] = Results) -> dict[str, type[Results]]:
    """The package's classes of results that are imported, by name."""
    found = {root.__name__: root} if root.__module__.startswith("transition_did.") else {}
    for child in root.__subclasses__():
        found |= results_classes(child)
    return found


def stored_name(results: Results) -> str:
    """The name of the nearest class that the package itself can build again."""
    known = results_classes().values()
    return next(kind.__name__ for kind in type(results).__mro__ if kind in known)


KINDS = get_args(Kind)


def check_kind(kind: Kind) -> Kind:
    one_of("aggregation", kind, KINDS)
    return kind


def bias_request(lags: int | str | None, kind: Kind) -> Request:
    """Saved fits hold the one by event time under a name without its kind."""
    is_default = check_kind(kind) == "dynamic"
    return ("bias_decomposition", lags) if is_default else ("bias_decomposition", lags, kind)


def _reveals_units(record: FitRecord) -> bool:
    """Whether some replicate shows the change that one unit makes."""
    kind = record.resampling.kind
    return bool(record.counts.lone_clusters and (kind.leaves_one_out or kind.holds_treated_fixed))


def pretest_pvalue(results: Results, category: str | None = None) -> float:
    """Of one category alone, or else of all together. NaN where there is no pre-test."""
    record = results.record
    if not record.resampling.n or not len(record.placebos):
        return np.nan
    test = results.pretest()
    if category not in record.categories or len(record.categories) == 2:
        return test.pvalue
    return Pretest(of_category(test.estimates, category), test.null).pvalue
