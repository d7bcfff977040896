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
    slopes: tuple[Array, ...] = ()  # each (rows,): what a level has a slope in, as in state[year]
    is_unit: bool = False  # as in id[year]

    def take(self, rows: Array) -> Effect:
        slopes = tuple(slope[rows] for slope in self.slopes)
        return self._replace(codes=self.codes[rows], slopes=slopes)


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
    # The fixed traits within products, as region is in C(region):year. A unit's effect absorbs
    # them, so a model that has only its cohort's needs them beside it.
    traits: Slopes
    effects: tuple[Effect, ...] = ()
    has_period_effects: bool = True  # whether the formula lists them, as fixest counts them
    position: Array | None = None  # (rows,): in the user's frame
    is_on: Array | None = None  # (rows,): the treatment, if the formula gives it as a dummy
    spell: Array | None = None  # (rows,): see `Timing`
    weight: Array | None = None  # (rows,): the row's own, over its unit's

    def take(self, rows: Array) -> Regressors:
        by_row = {name: getattr(self, name) for name in ("position", "is_on", "spell", "weight")}
        return replace(
            self,
            controls=self.controls.take(rows),
            moderators=self.moderators.take(rows),
            traits=self.traits.take(rows),
            effects=tuple(effect.take(rows) for effect in self.effects),
            **{name: values[rows] for name, values in by_row.items() if values is not None},
        )
