"""What a regression reads in each row. A design keeps this only with ``adjust="regression"``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from transition_did.common.arrays import Array


class Effect(NamedTuple):
    """A fixed effect, beside those of the unit and the period."""

    name: str
    codes: Array  # (rows,)
    has_trend: bool = False  # whether each level also has a slope in time
    is_unit: bool = False  # as in id[year]


class Slopes(NamedTuple):
    """Columns that get a coefficient each."""

    values: Array  # (rows, columns)
    names: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()  # the formula's term behind each column

    @classmethod
    def none(cls, n_rows: int) -> Slopes:
        return cls(np.empty((n_rows, 0)))

    def take(self, rows: Array) -> Slopes:
        return self._replace(values=self.values.take(rows, axis=0))


@dataclass(frozen=True)
class Regressors:
    controls: Slopes
    moderators: Slopes  # NaN where one is missing: only the static regression needs them
    effects: tuple[Effect, ...] = ()
    has_period_effects: bool = True  # whether the formula lists them, as fixest counts them
    is_on: Array | None = None  # (rows,): the treatment, if the formula gives it as a dummy
    weight: Array | None = None  # (rows,): the row's own, over its unit's

    def take(self, rows: Array) -> Regressors:
        return replace(
            self,
            controls=self.controls.take(rows),
            moderators=self.moderators.take(rows),
            effects=tuple(effect._replace(codes=effect.codes[rows]) for effect in self.effects),
            is_on=None if self.is_on is None else self.is_on[rows],
            weight=None if self.weight is None else self.weight[rows],
        )
