"""What every estimator is: a function from the paths' weights to the treated's two sets of shares.

The contract, which `fitting/fit.py` checks:

1. Every weight that enters the estimate comes from the call's `Weights`, never from
   ``paths.weights``. Otherwise that part would be frozen in every replicate. The one exception
   is `later_adoption.py`.
2. For analytic errors, it reads them only through `Sums` that it makes once.
3. Placebo clusters also need each of those `Sums` to have a layout, or to be declared held.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array
from transition_did.common.weights import CONTROL, TREATED, Sums, Weights
from transition_did.design.sample.paths import Contrast, Paths
from transition_did.estimators.ltatt import TreatedGroups


class Shares(NamedTuple):
    """Each is (contrasts, categories, draws). ``sizes`` weights the contrasts in averages."""

    observed: Array
    counterfactual: Array
    sizes: Array

    @property
    def effect(self) -> Array:
        return self.observed - self.counterfactual


class ArmPaths(NamedTuple):
    """The paths behind one arm of some contrasts. Their clusters decide the degrees of freedom."""

    contrasts: list[int]
    arm: int
    path: Array
    is_whole: bool = True  # or only one of the arm's separate samples


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """A subclass must give the call. The rest has defaults for a plain comparison of two arms."""

    paths: Paths
    wanted: Sequence[Contrast]

    @abstractmethod
    def __call__(self, weights: Weights) -> Shares:
        """The shares of `contrasts`, with a draw for each column of the weights."""

    # Its contrasts

    @property
    def contrasts(self) -> list[Contrast]:
        """Those of the ``wanted`` that have an estimate."""
        return list(self.wanted)

    @property
    def has_reference(self) -> bool:
        """Whether the base period's effect is zero by construction."""
        return False

    def is_zero(self, contrast: Contrast) -> bool:
        """Whether the effect is zero by construction."""
        return self.has_reference and contrast.period == contrast.base

    def is_placebo(self, contrast: Contrast) -> bool:
        """Whether the effect tests the method before treatment and its anticipation."""
        return contrast.period <= contrast.base and not self.is_zero(contrast)

    def on(self, contrasts: Sequence[Contrast]) -> Self:
        """The same method for other contrasts."""
        return replace(self, wanted=contrasts)

    # The units that it uses

    @cached_property
    def treated_used(self) -> Array:
        """(paths,): whether a treated path enters the effect of some treated period."""
        cohorts = list({contrast.cohort for contrast in self.contrasts})
        return np.asarray(self.paths.is_treated & np.isin(self.paths.cohort, cohorts))

    @cached_property
    def paths_used(self) -> Array:
        """(paths,): those, and the paths that they are compared with."""
        controls = list({cohort for contrast in self.contrasts for cohort in contrast.controls})
        return np.asarray(self.treated_used | np.isin(self.paths.cohort, controls))

    @property
    def n_rows_used(self) -> int | None:
        """If it reads fewer than all the rows of those paths."""
        return None

    def arm_paths(self) -> Iterator[ArmPaths]:
        for c, contrast in enumerate(self.contrasts):
            for arm, cohorts in ((CONTROL, contrast.controls), (TREATED, [contrast.cohort])):
                path = np.flatnonzero(np.isin(self.paths.cohort, cohorts))
                yield ArmPaths([c], arm, path[self.paths.is_seen(path, contrast.period)])

    def cohort_sizes(self, weights: Weights) -> Array:
        """(contrasts, 1, draws): the weight of the cohort's treated, for `Shares.sizes`.

        If their rows end with the treatment, only those who are still treated count.
        """
        sums, row = self._cohort_sums
        return sums(weights.pooled())[row]

    @cached_property
    def _cohort_sums(self) -> tuple[Sums, Array]:
        """The sizes that differ, and each contrast's among them."""
        paths = self.paths
        weight = 1.0 * paths.cohort_members(self.treated_used)
        for cohort, base in paths.at_base.items():
            if base.weight is not None:
                weight *= np.where(paths.cohort == cohort, base.weight, 1)
        keys = [
            (c.cohort, c.period if paths.is_censored and c.is_post else -1) for c in self.contrasts
        ]
        distinct, row = np.unique(keys, axis=0, return_inverse=True)
        members = []
        for cohort, period in distinct:
            path = np.flatnonzero((paths.cohort == cohort) & (weight > 0))
            members.append(path if period < 0 else path[paths.last_period[path] >= period])
        path, starts = np.concatenate(members), np.cumsum([0, *map(len, members)])
        matrix = sparse.csr_array((weight[path], path, starts), (len(members), len(paths)))
        return Sums(matrix, is_held=True), row.ravel()

    # For what is asked of a fit later

    @property
    def tallied(self) -> Any:
        """The `TallyEstimator` that says who is compared with whom, if there is one."""
        return None

    def treated_groups(self, weights: Weights) -> tuple[TreatedGroups, Array]:
        """The treated who share a counterfactual, and the contrasts' sizes."""
        observed, counterfactual, sizes = (part[:, :, None] for part in self(weights))
        contrast = np.arange(len(observed))
        return TreatedGroups(contrast, sizes, observed, counterfactual), sizes[:, :, 0]

    def earliest_base(self) -> int:
        """The first period from which the method can forecast, counted from a contrast's first."""
        return 0

    @property
    def floats_per_draw(self) -> int:
        """About the memory that one draw needs."""
        return len(self.paths)
