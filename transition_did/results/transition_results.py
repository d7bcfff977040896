"""The results of the transition models."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import pandas as pd

from transition_did.common.checks import known_keywords
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.averages import Kind
from transition_did.inference.draws import ScoreDraws
from transition_did.inference.estimates import Estimates
from transition_did.inference.pretest import Pretest
from transition_did.postestimation.catalogue import Request
from transition_did.results.base_results import KINDS, Results, check_kind, why_untestable


class TransitionResults(Results):
    """The results of `TransitionIndependence`, and the base of `MixtureResults`."""

    def bias_decomposition(self) -> Estimates:
        """Split the DiD event study minus this one by history, and by type if there are types.

        Each term is a control trend times a gap in shares; ``to_frame()`` shows both, each
        averaged over any cohorts and cells.
        """
        estimates: Estimates = self.analyses.get("bias_decomposition", None)
        return estimates

    @known_keywords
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
        estimates: Estimates = self.analyses.get("flows", bool(by_type), check_kind(kind))
        return estimates

    @known_keywords
    def transition_differences(self, *, joint: bool = True) -> Estimates:
        """Treated minus control transition rates before treatment.

        The errors are those of `pretest`. The band covers every row at once, and leaves out zero
        somewhere exactly when the test rejects. With ``joint=False`` it covers the periods of one
        transition at a time, as in the paper.
        """
        if not len(self.record.placebos):
            raise TransitionDiDError(why_untestable(self.record))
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
        if self.record.ineligible is not None:
            title = "Pre-treatment triple differences"
            return self.record.placebo_test(
                "the triple differences are zero before treatment", title
            )
        if self.record.types and self.record.types.n_types > 1:
            is_lasting = self.record.method.key == "lasting"
            null += ", at equal odds of treatment" if is_lasting else " within each type"
        return Pretest(self.transition_differences(), null)

    def _requests(self) -> Iterator[Request]:
        yield from super()._requests()
        yield from [("bias_decomposition", None), ("overlap",)]
        yield from (("flows", False, kind) for kind in KINDS)
        if len(self.record.placebos):
            yield ("transition_differences",)
