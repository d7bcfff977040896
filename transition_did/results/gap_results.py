"""The results of the lasting gap."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from transition_did.inference.estimates import Estimates
from transition_did.postestimation.catalogue import Request
from transition_did.results.base_results import Results, bias_request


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
