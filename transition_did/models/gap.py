"""The lasting gap: a model between DiD and transition independence."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from transition_did.common.checks import as_lags, count, listing
from transition_did.common.notes import advice
from transition_did.estimators.tally.lasting_gap import LastingGap
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting import gap_checks
from transition_did.fitting.diagnostics import with_two_periods
from transition_did.fitting.fit import estimate
from transition_did.fitting.fit_record import Method
from transition_did.fitting.replay import Fit, Setup
from transition_did.inference.estimates import Estimates
from transition_did.models.model import Model
from transition_did.models.panel_design import PanelDesign
from transition_did.postestimation import bias
from transition_did.postestimation.catalogue import Request
from transition_did.results.base_results import Results, bias_request

_AUTO_LAGS = 3


class LastingGapResults(Results):
    """The results of `LastingGapATT`. The effects in the matched periods are zero by design.

    The histories' terms of ``bias_decomposition()`` lead from DiD to plain matching on the same
    outcomes. Its last term, ``lasting gap``, leads on to this model.
    """

    _null = "the gap is constant before treatment"
    _placebos_title = "Pre-treatment differences that a lasting gap leaves"
    _untestable = (
        "two periods before the matched ones, and no cohort has them. Use fewer lags, or add "
        "earlier periods"
    )

    def lasting_gap(self) -> Estimates:
        """The part of the treated's shares minus the controls' that never closes, by cohort.

        It is the gap to the controls of the cohort's first treated period.
        """
        return self.analyses.get("lasting_gap")

    def overlap(self) -> pd.DataFrame:
        """The treated and control mass in each matched history, as in `TransitionResults`."""
        return self.analyses.get("overlap")

    def _requests(self) -> Iterator[Request]:
        yield from super()._requests()
        yield from [("lasting_gap",), ("overlap",)]
        yield from (bias_request(None, kind) for kind in ("dynamic", "simple"))


class LastingGapATT(Model[LastingGapResults]):
    """Match on recent outcomes, and allow for a gap in shares that never closes.

    The periods before the matched ones show how large that gap is. Without one this is transition
    independence, and where the whole gap lasts it is close to DiD. It mistakes a gap that is
    still closing for a larger lasting one. The model is this package's own, not Ahn and Kasahara's.

    Parameters
    ----------
    design
        The panel, with at least two periods before treatment.
    lags
        How many outcomes, ending at the base period, to match on. ``"auto"`` is three, or as many
        as leave a cohort one earlier period. ``"all"`` is all but that one.

    References
    ----------
    No paper has this model. It builds on the matching of
    Ahn and Kasahara, "Event-Study Designs for Discrete Outcomes with Latent Transition
    Heterogeneity".

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> results = td.LastingGapATT.from_formula("lfs ~ treat | id + month", data).fit(n_boot=99)
    >>> results.lasting_gap().params.index.names
    FrozenList(['category', 'cohort'])
    """

    _results_class = LastingGapResults
    _takes_placebos = True
    _auto_controls = "not yet treated"
    _analyses = {"bias_decomposition": bias.of_lasting_gap, "lasting_gap": bias.lasting_gap}

    def __init__(self, design: PanelDesign, lags: int | str = "auto") -> None:
        super().__init__(design)
        self.lags = as_lags(lags)
        n_before = self.design.panel.most_periods_before
        if n_before == 1:
            remedy = advice(
                "bracket TWFEDiD and TransitionIndependence", "use --models did,ti --bracket"
            )
            raise TransitionDiDError(
                "The lasting gap needs two periods before treatment: one to match on, and an "
                "earlier one that shows the gap. There is only one. Add earlier periods, or "
                f"{remedy}."
            )
        if isinstance(self.lags, int) and self.lags >= n_before:
            raise TransitionDiDError(
                f"lags={lags} leaves no period to show the gap, since there are {n_before} before "
                f"treatment. Use lags={n_before - 1} or fewer."
            )
        words = {"all": n_before - 1, "auto": min(_AUTO_LAGS, n_before - 1)}
        self._lags: int = words.get(self.lags, self.lags)

    @property
    def _method(self) -> Method:
        history = "last outcome" if self._lags == 1 else f"last {self._lags} outcomes"
        predicts = "predicts" if self._lags == 1 else "predict"
        assumption = (
            "without treatment, the treated would differ from the controls by a gap in shares that "
            f"never closes, and by what their {history} {predicts}"
        )
        if any(1 < contrast.n_before <= self._lags for contrast in self.design.panel.contrasts):
            assumption += ", or fewer in a cohort with few earlier periods"
        return Method("gap", "Lasting gap (this package's own model)", assumption, "Lasting gap")

    def _estimate(self, setup: Setup) -> Fit:
        panel = setup.panel
        wanted = with_two_periods(panel, "the lasting gap", setup.notes)
        short = dict.fromkeys(panel.periods[c.cohort] for c in wanted if c.n_before <= self._lags)
        if short and isinstance(self.lags, int):
            setup.notes.remark(
                f"Cohort {listing(short)} is matched on fewer than {self.lags} outcomes, to leave "
                "a period that shows the gap."
            )
        estimator = LastingGap.of(panel, self._lags, wanted)
        if not estimator.earlier.contrasts:
            raise TransitionDiDError(
                f"No treated unit is matched on {count(self._lags, 'outcome')} and also seen "
                "before them, so nothing shows the gap. Use fewer lags, or another model."
            )
        fit = estimate(Fit(setup, estimator))
        if not panel.is_made_up:
            gap_checks.check_limits(fit)
        return fit
