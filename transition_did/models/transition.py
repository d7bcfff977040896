"""Transition independence without latent types."""

from __future__ import annotations

from typing import Literal, get_args

from transition_did.common.checks import as_lags, one_of
from transition_did.estimators.tally.matching import HistoryMatching, n_lags
from transition_did.estimators.third_difference import for_design
from transition_did.fitting.fit import estimate
from transition_did.fitting.fit_record import Method
from transition_did.fitting.replay import Fit, Setup
from transition_did.models.model import Model
from transition_did.models.panel_design import PanelDesign
from transition_did.postestimation import bias
from transition_did.postestimation.overlap import transition_rates
from transition_did.results.transition_results import TransitionResults

Support = Literal["trim", "raise"]


class TransitionIndependence(Model[TransitionResults]):
    """Compare treated units with controls that have the same recent outcomes.

    The assumption is that, given ``lags`` outcomes before treatment, the treated would have moved
    between states as the controls did.

    Parameters
    ----------
    design
        The panel.
    lags
        How many outcomes, ending at the base period, make a history: an integer, ``"all"``, or
        ``"auto"`` for the most that keep 98% of the treated matched.
    support
        What to do with treated units whose history no control shares: ``"trim"`` them with a
        warning, or ``"raise"`` an error.

    References
    ----------
    Ahn and Kasahara, "Event-Study Designs for Discrete Outcomes with Latent Transition
    Heterogeneity".

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> results = td.TransitionIndependence.from_formula("lfs ~ treat | id + month", data).fit()
    >>> results.flows(kind="simple").params.index.names
    FrozenList(['category', 'direction', 'state'])
    """

    _results_class = TransitionResults
    _analyses = {"bias_decomposition": bias.of_matching, "transition_matrices": transition_rates}
    _takes_eligible = True
    _takes_placebos = True
    _auto_controls = "weighted"

    def __init__(self, design: PanelDesign, lags: int | str = 1, support: Support = "trim") -> None:
        super().__init__(design)
        self.lags = as_lags(lags)
        self._lags = n_lags(self.lags, self.design.panel.paths, self.design.panel.contrasts)
        self.support = one_of("support", support, get_args(Support))

    @property
    def _method(self) -> Method:
        lags = "all" if self.lags == "all" else self._lags
        brief = "Transition ind." if lags == 1 else f"Transition ind., {lags} lags"
        n_before = [contrast.n_before for contrast in self.design.panel.contrasts]
        if self._lags > max(n_before):
            lags = "all"
        assumption = describe_matching(lags, "")
        if lags != "all" and self._lags > min(n_before):
            assumption += ", or as many as a cohort has"
        return Method("ti", "Transition independence", assumption, brief)

    def _estimate(self, setup: Setup) -> Fit:
        matching = HistoryMatching.of(setup.panel, self._lags)
        return estimate(Fit(setup, for_design(matching)), strict=self.support == "raise")


def describe_matching(lags: int | str, also: str) -> str:
    history = {1: "last outcome", "all": "whole history"}.get(lags, f"last {lags} outcomes")
    return (
        "without treatment, the treated would move between states like controls with the same "
        f"{also}{history}"
    )
