"""Entropy balancing: tilt the controls by exp(x'b) until their means of x equal the treated's.

Within each group (a history and a type; or all units, for DiD) the tilted controls are scaled to
the treated's mass T_g. That balances the groups' dummies, and leaves the convex problem

    minimise over b:  sum over g of T_g log(sum over controls in g of w exp(x'b))
                      - sum over the treated of w x'b.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from transition_did.common.arrays import COLLINEAR, CONSTANT, Array, centre_in_place, ratio, sum_by

_TOLERANCE = 1e-11  # on the gaps in means, in standard deviations
_MOST_STEPS = 80
_RIDGE = 1e-13
_FEW_GROUPS = 8  # up to which one dense product is faster than a count for each column


class Whitening(NamedTuple):
    """The whitened columns are ``(columns - centres[group]) @ transform``."""

    centres: Array  # (groups, columns)
    transform: Array  # (columns, whitened columns)


class Solution(NamedTuple):
    coefficients: Array
    factor: Array  # (members, types): what multiplies each weight; one for the treated
    means: Array  # (groups, columns): the tilted controls' whitened means, in the first type
    hessian: Array
    whitening: Whitening


class _Point(NamedTuple):
    objective: float
    factor: Array  # (controls, types)


@dataclass(frozen=True)
class Problem:
    """Some members of a contrast, whose "controls" are to be balanced to their "treated"."""

    columns: Array  # (paths, columns)
    path: Array  # (members,)
    group: Array  # (members,)
    treated: Array  # (members,)
    among: Array | slice  # where they are among all the contrast's members

    @cached_property
    def _white(self) -> tuple[Array, Array, Whitening]:
        """The whitened columns of the controls, and of the treated. Each column is contiguous."""
        order = np.concatenate([np.flatnonzero(~self.treated), np.flatnonzero(self.treated)])
        raw = np.ascontiguousarray(self.columns.take(self.path[order], axis=0).T)
        white, whitening = _whitened(raw, self.group[order] if self._n_groups > 1 else None)
        controls, treated = np.hsplit(white, [len(self._control_group)])
        return controls.T, treated.T, whitening

    @cached_property
    def _n_groups(self) -> int:
        return int(self.group.max()) + 1

    @cached_property
    def _control_group(self) -> Array:
        return self.group[~self.treated]

    def by_group(self, group: Array, values: Array) -> Array:
        if self._n_groups == 1:
            return np.asarray(values.sum(axis=0, keepdims=True))
        return sum_by(group, values, self._n_groups)

    def _of_members(self, values: Array, group: Array) -> Array:
        return values if self._n_groups == 1 else values.take(group, axis=0)

    def centred(self, solution: Solution) -> Array:
        """(members, columns): the whitened columns less their group's tilted control mean."""
        centres, transform = solution.whitening
        raw = self.columns.take(self.path, axis=0).astype(float, copy=False)
        raw -= self._of_members(centres, self.group)
        centred = raw @ transform
        centred -= self._of_members(solution.means, self.group)
        return np.asarray(centred)

    def centred_controls(self, solution: Solution) -> Array:
        """The controls' rows of `centred`."""
        return np.asarray(self._white[0] - solution.means.T.take(self._control_group, axis=1).T)

    def odds(self, solution: Solution) -> Array:
        """(members,): exp(x'b), scaled to one at each group's tilted control mean."""
        return np.exp(np.clip(self.centred(solution) @ solution.coefficients, -300, 300))

    def solve(self, weights: Array, start: Array | None = None) -> Solution | None:
        """Damped Newton steps for weights (members, types). None if balance cannot be reached."""
        x, group = self._white[0], self._control_group
        of_controls = weights.compress(~self.treated, axis=0)
        mass, target = self._targets(of_controls, weights.compress(self.treated, axis=0))
        total = mass.sum()
        if not total > 0:
            return None

        def evaluate(b: Array, index: Array) -> _Point:
            shift = index.max(initial=0)
            size = (index - shift)[:, None]
            np.exp(np.maximum(size, -600, out=size), out=size)
            sums = self.by_group(group, of_controls * size)
            logs = np.log(sums, out=np.zeros_like(sums), where=sums > 0) + shift
            scale = ratio(mass, np.maximum(sums, 1e-290), 0.0)
            return _Point(
                float((mass * logs).sum() - target @ b) / total,
                size * self._of_members(scale, group),
            )

        b = np.zeros(x.shape[1]) if start is None else start
        index = x @ b
        point = evaluate(b, index)
        for _ in range(_MOST_STEPS):
            tilted = of_controls * point.factor
            hessian, means = self._curvature(tilted, mass)
            gap = (np.einsum("gj,gjc->c", mass, means) - target) / total
            if np.abs(gap).max(initial=0) < _TOLERANCE:
                factor = np.ones(weights.shape)
                factor[~self.treated] = point.factor
                return Solution(b, factor, means[:, 0], hessian, self._white[2])
            step = np.linalg.solve(hessian / total, -gap)
            move = x @ step
            longest = min(1, 30 / np.abs(move).max(initial=1e-300))
            for length in longest * 0.5 ** np.arange(40):
                moved = index + length * move
                trial = evaluate(b + length * step, moved)
                if trial.objective <= point.objective + 1e-4 * length * (gap @ step) + 1e-13:
                    break
            else:
                return None
            b, index, point = b + length * step, moved, trial
        return None

    def _targets(self, controls: Array, treated: Array) -> tuple[Array, Array]:
        """The treated's mass (groups, types) and column totals, where they have controls."""
        group = self.group[self.treated]
        has_controls = self.by_group(self._control_group, controls) > 0
        matched = treated * self._of_members(has_controls, group)
        return self.by_group(group, matched), matched.sum(axis=1) @ self._white[1]

    def _curvature(self, tilted: Array, mass: Array) -> tuple[Array, Array]:
        """The Hessian, and the tilted controls' means (groups, types, columns)."""
        x, group = self._white[0], self._control_group
        by_type = [group_totals(group, of_type, x, self._n_groups) for of_type in tilted.T]
        totals = np.stack(by_type, axis=1).reshape(mass.size, -1)
        means = ratio(totals, mass.reshape(-1, 1), 0.0)
        scaled = x.T * np.sqrt(tilted.sum(axis=1))
        hessian = scaled @ scaled.T - totals.T @ means
        hessian += _RIDGE * mass.sum() * np.eye(x.shape[1])
        return hessian, means.reshape(*mass.shape, x.shape[1])

    def obstacle(self, weights: Array) -> tuple[int, bool]:
        """The first column that cannot be balanced, and whether that is so for it alone."""

        def fails(chosen: slice) -> bool:
            return replace(self, columns=self.columns[:, chosen]).solve(weights) is None

        n_columns = self.columns.shape[1]
        for column in range(n_columns):
            if fails(slice(column, column + 1)):
                return column, True
        return next((c for c in range(1, n_columns) if fails(slice(c + 1))), n_columns - 1), False


def group_totals(group: Array, weights: Array, columns: Array, n_groups: int) -> Array:
    """(groups, columns): the weighted sums of (members, columns), whose columns are contiguous."""
    if n_groups <= _FEW_GROUPS:
        in_group = group == np.arange(n_groups, dtype=group.dtype)[:, None]
        return np.asarray((in_group * weights) @ columns)
    totals = [np.bincount(group, weights * column, n_groups) for column in columns.T]
    return np.reshape(totals, (-1, n_groups)).T


def _whitened(columns: Array, group: Array | None) -> tuple[Array, Whitening]:
    """Overwrite (columns, members), and give uncorrelated ones of unit variance in groups.

    Unlike `whiten`, which orders the units once, this runs for every contrast. So it takes the
    faster and less precise way through the Gram matrix.
    """
    largest, mean, spread = centre_in_place(columns)
    centres = mean[None]
    if group is not None:
        sizes = np.maximum(np.bincount(group), 1)
        means = group_totals(group, 1 / sizes.take(group), columns.T, len(sizes))
        columns -= means.T.take(group, axis=1)
        centres = centres + means
    scale = np.diag(ratio(np.ones(1), spread, 0.0))[spread > CONSTANT]
    variances, directions = np.linalg.eigh(
        scale @ (columns @ columns.T) @ scale.T / columns.shape[1]
    )
    kept = variances > COLLINEAR**2
    transform = (directions[:, kept] / np.sqrt(variances[kept])).T @ scale
    return transform @ columns, Whitening(centres * largest, (transform / largest).T)
