"""The cluster jackknife."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.checks import count
from transition_did.design.sample.sample import Sample
from transition_did.exceptions import TransitionDiDError
from transition_did.inference.bootstrap import MOST_RANDOM_NUMBERS
from transition_did.inference.replicates import Replicates, about_the_estimate
from transition_did.inference.small_sample import Behind, SmallSampleCorrection


class Jackknife(Replicates):
    """Replicate g leaves out cluster g."""

    method = label = "jackknife"
    explanation = (
        "A jackknife error overstates the noise. So each p-value and interval divides it by "
        "the divisor shown, and uses Student's t with the degrees of freedom (df) shown."
    )
    if_too_many = "The jackknife has one for each cluster: use inference='bootstrap'."
    leaves_one_out = True
    centred = staticmethod(about_the_estimate)

    @classmethod
    def of(cls, sample: Sample, n_boot: int, seed: int) -> Self:
        if sample.n_clusters > MOST_RANDOM_NUMBERS:
            raise TransitionDiDError(
                f"The jackknife would refit {count(sample.n_clusters, 'time')}, once for each "
                "cluster. It is meant for few clusters: name them with cluster=, or use "
                "inference='bootstrap'."
            )
        return super().of(sample, n_boot, seed)

    @staticmethod
    def correction(behind: Behind, step: float) -> SmallSampleCorrection:
        """Hansen's (2025) intervals: the estimate plus or minus t(K) * error / a."""
        _, df, excess = behind
        assert df is not None
        assert excess is not None
        has_error = np.isfinite(df)
        return SmallSampleCorrection(
            df=np.where(has_error, df, 1.0),
            inflation=np.where(has_error, 1.0, np.nan),
            excess=np.where(has_error, excess, 1.0),
        )

    @staticmethod
    def most_restrictions(df: float, n: int) -> float:
        return n - 2

    def describe(self, df: float, excess: float) -> str:
        return (
            f"cluster jackknife, {self.n:,} replicates; overall, t with {df:,.1f} degrees of "
            f"freedom on the error divided by {excess:.3f}"
        )

    @property
    def _membership(self) -> Any:
        return self.sample.membership

    def _multipliers(self, columns: range) -> Array:
        return (np.arange(1, self.n + 1)[:, None] != np.array(columns)).astype(float)
