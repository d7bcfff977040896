"""Transition independence without latent types."""

from __future__ import annotations

from typing import Literal, get_args

from transition_did.common.checks import known_keywords, one_of, whole
from transition_did.estimators.matching import HistoryMatching
from transition_did.estimators.third_difference import for_design
from transition_did.fitting.fit import Fit, Setup, estimate
from transition_did.fitting.fit_record import Method
from transition_did.models.model import Model
from transition_did.models.panel_design import PanelDesign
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
        How many outcomes, ending at the base period, make a history: an integer or ``"all"``.
    support
        What to do with treated units whose history no control shares: ``"trim"`` them with a
        warning, or ``"raise"`` an error.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> results = td.TransitionIndependence.from_formula("lfs ~ treat | id + month", data).fit()
    >>> results.flows(kind="simple").params.index.names
    FrozenList(['category', 'direction', 'state'])
    """

    _results_class = TransitionResults
    _takes_eligible = True

    @known_keywords
    def __init__(self, design: PanelDesign, lags: int | str = 1, support: Support = "trim") -> None:
        super().__init__(design)
        self.lags = whole("lags", lags, 1, "all")
        self.support = one_of("support", support, get_args(Support))

    @property
    def _method(self) -> Method:
        brief = "Transition ind." if self.lags == 1 else f"Transition ind., {self.lags} lags"
        has_more = isinstance(self.lags, int) and self.lags > max(self.design.panel.cohorts)
        assumption = describe_matching("all" if has_more else self.lags, "")
        return Method("ti", "Transition independence", assumption, brief)

    def _estimate(self, setup: Setup) -> Fit:
        panel = setup.panel
        lags = len(panel.periods) if self.lags == "all" else self.lags
        matching = HistoryMatching(paths=panel.paths, wanted=panel.contrasts, lags=lags)
        return estimate(Fit(setup, for_design(matching)), strict=self.support == "raise")


def describe_matching(lags: int | str, also: str) -> str:
    history = {1: "last outcome", "all": "whole history"}.get(lags, f"last {lags} outcomes")
    return (
        "without treatment, the treated would move between states like controls with the same "
        f"{also}{history}"
    )
