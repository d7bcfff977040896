"""The results of the lasting gap."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from transition_did.inference.estimates import Estimates
from transition_did.inference.pretest import Pretest
from transition_did.postestimation.catalogue import Request
from transition_did.results.base_results import Results


class LastingGapResults(Results):
    """The results of `LastingGapATT`. The effects in the matched periods are zero by design."""

    def lasting_gap(self) -> Estimates:
        """The part of the treated's shares minus the controls' that never closes, by cohort.

        It is the gap to the controls of the cohort's first treated period.
        """
        estimates: Estimates = self.analyses.get("lasting_gap")
        return estimates

    def bias_decomposition(self) -> Estimates:
        """Split the DiD event study minus this one by history, and the ``lasting gap``.

        The histories' terms lead from DiD to plain matching on the same outcomes, as in
        `TransitionResults.bias_decomposition`. The last term leads on to this model.
        """
        estimates: Estimates = self.analyses.get("bias_decomposition", None)
        return estimates

    @cached_property
    def _pretest(self) -> Pretest:
        title = "Pre-treatment differences that a lasting gap leaves"
        return self.record.placebo_test("the gap is constant before treatment", title)

    def _requests(self) -> Iterator[Request]:
        yield from super()._requests()
        yield from [("bias_decomposition", None), ("lasting_gap",)]
