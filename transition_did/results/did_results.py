"""The results of the DiD family."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from transition_did.common.checks import (
    Window,
    as_category,
    as_lags,
    flag,
    limits,
    listing,
    show,
    whole,
)
from transition_did.common.notes import Notes
from transition_did.exceptions import InferenceWarning, TransitionDiDError
from transition_did.fitting.averages import Kind
from transition_did.inference.draws import ScoreDraws
from transition_did.inference.estimates import Estimates
from transition_did.inference.pretest import Pretest
from transition_did.postestimation.catalogue import Request
from transition_did.results.base_results import KINDS, Results, bias_request, pretest_pvalue
from transition_did.results.power import detectable_drift
from transition_did.results.summaries import Screen
from transition_did.results.trend_bounds import TrendBounds


class DiDResults(Results):
    """The results of `NonlinearDiD`, `CoDiD`, `OrdinalDiD` and `CustomDiD`; see `TWFEResults`."""

    _null = "the trends are parallel before treatment"
    _placebos_title = "Pre-treatment differences in trends"

    def bias_decomposition(self, lags: int | str = 1, *, kind: Kind = "dynamic") -> Estimates:  # type: ignore[override]
        """Split this ATT minus that of `TransitionIndependence` by history.

        See `Results.bias_decomposition`; ``kind`` may come first here too. ``lags`` is the length
        of the history. With ``base="pooled"``, the term ``earlier periods`` is what pooling adds to
        DiD from the last period.
        """
        if lags in KINDS:
            lags, kind = 1, cast(Kind, lags)
        return self.analyses.get(*bias_request(as_lags(lags), kind))

    def trend_bounds(
        self, m: float | Iterable[float] = (0.5, 1, 2), window: Window = None, alpha: float = 0.05
    ) -> TrendBounds:
        """Rambachan and Roth's relative-magnitudes bounds on the mean of the event study.

        Parameters
        ----------
        m
            In each period after the base, the gap between treated and controls may move by this
            multiple of its largest move before. One number, or several.
        window
            ``(first, last)`` event times: those before treatment show the moves, and the others
            are averaged.
        alpha
            One minus the level of the intervals.
        """
        self._require_one_base("trend_bounds()")
        return TrendBounds(self.record, m, window, alpha)

    def pretest_power(self, power: float = 0.8) -> pd.DataFrame:
        """By category, the drift that a pre-test would detect, and the bias that it implies.

        ``slope`` is the change of the gap in each period that `pretest` rejects at 5% with this
        ``power``. The other categories make room in proportion to their shares. ``bias`` is what
        the drift would add to the ATT.
        """
        self._require_one_base("pretest_power()")
        return self._detectable_drift(self.pretest(), power)

    def _detectable_drift(self, test: Pretest, power: float) -> pd.DataFrame:
        scores = test.estimates.parts.draws
        assert isinstance(scores, ScoreDraws)
        return detectable_drift(self.record, scores, power)

    def regression(self, category: str | None = None, *, force: bool = False) -> Any:
        """The static regression of one category, with all its coefficients.

        `TWFEDiD` gives a linearmodels ``PanelOLS`` fit, with the errors and degrees of freedom of
        fixest. `NonlinearDiD` gives a statsmodels ``GLM`` fit, with dummies for cohorts or places
        and periods, and with z tests. The errors are analytic and clustered. A binary outcome
        needs no ``category``. With one treated cluster such errors are far too small, and are
        refused unless ``force`` is true.
        """
        reported = self.record.reported
        if category is None and len(reported) > 1:
            raise TransitionDiDError(
                f"Name a category, as in regression({show(next(iter(reported)))}). Choose from: "
                f"{listing(reported)}."
            )
        name = as_category(category, reported) or next(iter(reported))
        table = self.analyses.get("regression", name, flag("force", force))
        if self.record.resampling.kind.holds_treated_fixed and not force:
            Notes().warn(
                "regression() has the usual clustered errors, which are far too small with so few "
                "treated clusters.",
                InferenceWarning,
                remedy="Report params and bse.",
            )
        return table

    def _require_one_base(self, what: str) -> None:
        if self.record.reference is None:
            raise TransitionDiDError(
                f"{what} measures drift from one base period, and this fit pools them all. Fit "
                "with base='last'."
            )

    @cached_property
    def _pretest(self) -> Pretest:
        test = self.record.placebo_test(self._null, self._placebos_title)
        return Pretest(test.estimates, test.null, self._power_in_words(test))

    def _power_in_words(self, test: Pretest) -> list[str]:
        if self.record.reference is None:
            return []
        drifts = self._detectable_drift(test, 0.8).dropna()
        if drifts.empty:
            return []
        category = drifts["bias"].idxmax()
        slope, bias = drifts.loc[category]
        return [
            f"The pre-test has 80% power against a gap in {show(category)} that drifts by "
            f"{slope:.2g} in each period, which would bias the ATT by {bias:.2g}."
        ]

    def _fill(self, screen: Screen) -> None:
        super()._fill(screen)
        if screen.is_full and not np.isnan(pretest_pvalue(self)):
            centred = ["Each cohort's placebos are centred at their mean."]
            screen.details += (
                centred if self.record.is_pooled else self._power_in_words(self._pretest)
            )

    def _requests(self) -> Iterator[Request]:
        yield from super()._requests()
        yield from (bias_request(1, kind) for kind in ("dynamic", "simple"))


class TWFEResults(DiDResults):
    """The results of `TWFEDiD`.

    ``params`` is the static coefficient, and ``att`` the average of the event study.
    """

    @cached_property
    def _headline(self) -> Estimates:
        return self.record.static_coefficient()

    def leads_and_lags(self, window: Window = None, reference: int | None = None) -> Estimates:
        """One regression on a dummy for each event time, with the design's controls and effects.

        Under staggered adoption it can mislead, and warns: `event_study` does not.

        Parameters
        ----------
        window
            ``(first, last)`` event times. Earlier and later rows are binned into the two ends.
        reference
            The event time that is left out: by default the last before any anticipation.
        """
        if reference is None:
            reference = self.record.contrasts[-1].base - self.record.contrasts[-1].cohort
        request = (*limits(window), whole("reference", reference, None))
        return self.analyses.get("leads_and_lags", *request)

    def _add_effects(self, screen: Screen) -> None:
        record = self.record
        screen.add(self._overall, "ATT, overall (att)")
        static, title = record.coefficients, f"{record.static_title} coefficient (params)"
        if static is None or len(static.params) == len(self.params) or not screen.is_full:
            static = self._headline
        else:
            title = "Static TWFE coefficients (params has the first term's)"
        screen.add(static, title)
        screen.details.append(self._why_they_differ())

    def _why_they_differ(self) -> str:
        if self.record.is_pooled:
            return (
                "The static coefficient (params) fits one effect to all rows at once. The ATT "
                "(att) fits the untreated rows alone, and gives every treated row its own effect. "
                "It is what the other models give."
            )
        why = "The ATT measures each treated period from the base period alone"
        if len({contrast.cohort for contrast in self.record.contrasts}) > 1:
            why += ", and weights cohorts by their size"
        return (
            "The static coefficient (params) sets all treated periods against all earlier ones. "
            f"{why}. So the two differ if the gap between the arms moved before treatment, or if "
            "they weight cohorts or units differently. The ATT (att) is what the other models give."
        )
