"""The cluster jackknife."""

from __future__ import annotations

from typing import Any

import numpy as np

from transition_did.common.arrays import Array
from transition_did.inference.replicates import Replicates


class Jackknife(Replicates):
    """Replicate g leaves out cluster g."""

    method = "jackknife"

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
