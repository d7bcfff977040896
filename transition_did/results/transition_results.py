"""The results of the transition models."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.averages import Kind
from transition_did.inference.draws import ScoreDraws
from transition_did.inference.estimates import Estimates
from transition_did.inference.pretest import Pretest
from transition_did.postestimation.catalogue import Request
from transition_did.report import figures
from transition_did.report.labels import GivenLabels, Labels
from transition_did.results.base_results import KINDS, Results, bias_request, check_kind


class TransitionResults(Results):
    """The results of `TransitionIndependence`, and the base of `MixtureResults`."""

    _if_rejected = "Selection on the last outcomes fails it too, and is allowed."

    def flows(self, by_type: bool = False, *, kind: Kind = "dynamic") -> Estimates:
        """Split each effect into inflows from, and outflows to, every other state.

        The flows run from the base period and are signed so that they sum to the ATT.

        Parameters
        ----------
        by_type
            For a model with types, split each type's effect instead.
        kind
            The aggregation, as in `aggregate`: ``"simple"`` averages over the periods.
        """
        if by_type and not self.record.types:
            raise TransitionDiDError("This model has no latent types. Use MixtureTransitionATT.")
        return self.analyses.get("flows", bool(by_type), check_kind(kind))

    def plot_flows(self, ax: Any = None, *, labels: GivenLabels = None) -> figures.Figure:
        """Draw the states, joined by arrows as thick as the shares of the treated who move.

        One panel is without treatment and one with it, so their differences are `flows`.
        ``labels`` gives names to show in place of some categories.
        """
        moves = self.analyses.get("moves")
        moves = Labels.for_frame(labels, moves).in_frame(moves)
        return figures.flow_diagram(moves, figures.Style(ax, model=self.record.method.key))

    def transition_matrices(self) -> pd.DataFrame:
        """The weighted shares that move from each history to each category, in the columns.

        The index is (arm, period, origin), with the cell after the arm if there are cells. The
        untreated arm holds the treated too, until they anticipate. No covariate is balanced.
        """
        return self.analyses.get("transition_matrices")

    def transition_differences(self, *, joint: bool = True) -> Estimates:
        """Treated minus control transition rates before treatment.

        ``to_frame()`` also has the ``treated`` and ``control`` rates, the second for the treated's
        mix of cells and cohorts. ``plot(levels=True)`` draws them.

        The errors are those of `pretest`. The band covers every row at once, and leaves out zero
        somewhere exactly when the test rejects. With ``joint=False`` it covers the periods of one
        transition at a time, as in the paper. With ``inference="few_treated"`` the test is of
        the placebo effects instead.
        """
        self._require_placebos()
        estimates: Estimates = self.analyses.get("transition_differences")
        if joint:
            return estimates
        parts, draws = estimates.parts, estimates.parts.draws
        assert isinstance(draws, ScoreDraws)
        return Estimates(parts.labels, replace(draws, is_joint=False), parts.display)

    def overlap(self) -> pd.DataFrame:
        """The treated and control mass in each history, for each cohort's first treated period.

        Mass counts units, times their scaled sampling weights and type probabilities. Treated
        units without controls are left out of the effects. When the sample changes from period
        to period, every treated period is listed.
        """
        return self.analyses.get("overlap")

    @cached_property
    def _pretest(self) -> Pretest:
        null = "treated and controls have the same transitions before treatment"
        if self.record.resampling.kind.holds_treated_fixed:  # A place has few units in each state.
            return self.record.placebo_test(self._null, self._placebos_title)
        try:
            differences = self.transition_differences()
        except TransitionDiDError:  # The design has more than two groups to set against each other.
            return self.record.placebo_test(self._null, self._placebos_title)
        if self.record.types and self.record.types.n_types > 1:
            is_lasting = self.record.method.key == "lasting"
            null += ", at equal odds of treatment" if is_lasting else " within each type"
        return Pretest(differences, null)

    def _requests(self) -> Iterator[Request]:
        yield from super()._requests()
        yield from [("overlap",), ("moves",), ("transition_matrices",)]
        yield from (bias_request(None, kind) for kind in ("dynamic", "simple"))
        yield from (("flows", False, kind) for kind in KINDS)

    def _needed(self) -> Iterator[Request]:
        yield from super()._needed()
        if len(self.record.placebos):
            yield ("transition_differences",)
