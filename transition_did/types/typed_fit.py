"""A fit with latent types, whose replicates fit the types again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.checks import count
from transition_did.common.notes import Weight, advice
from transition_did.common.weights import Weights
from transition_did.exceptions import InferenceWarning
from transition_did.fitting.averages import overall_effect
from transition_did.fitting.fit_record import Types
from transition_did.fitting.replay import Fit
from transition_did.inference.influence import Statistic
from transition_did.types.likelihood.layout import LANES
from transition_did.types.likelihood.refit import FittedTypes

if TYPE_CHECKING:
    from transition_did.types.type_search import TypeSearch

MOST_STORED = 10_000_000  # floats of the draws' tables; past that, a replay refits them


@dataclass(eq=False)
class TypedFit(Fit):
    types: FittedTypes
    search: TypeSearch  # that found them
    _tables: Array | None = field(default=None, init=False)  # (entries, types, 1 + draws)

    @property
    def n_types(self) -> int:
        return self.types.n_types

    @property
    def found(self) -> Types:
        """What the record holds of the types."""
        assert self.record.types is not None
        return self.record.types

    @cached_property
    def is_typed(self) -> Array:
        """(paths,): whether its type can be estimated. The others describe no type."""
        likelihood = self.types.likelihood
        return likelihood.sequences.spread(likelihood.typed)

    @cached_property
    def labelled(self) -> Self:  # type: ignore[override]
        return replace(self, types=replace(self.types, rivals={})) if self.types.rivals else self

    @cached_property
    def sample_weights(self) -> Weights:
        return self.types.held(self.setup.replicates.weights(range(1)))

    @property
    def refits(self) -> bool:
        """Whether a replay would run EM."""
        return self.setup.replicates.n > 0 and self._tables is None

    def without_membership(self) -> Self:
        """With the posteriors of the likelihood alone, whose matrices are the fitted ones."""
        if self.types.membership is None:
            return self
        other = replace(self, types=replace(self.types, membership=None))
        other._tables = self._tables  # noqa: SLF001
        return other

    def effects_at(self, tables: Array) -> Array:
        """(reported categories, tables): the overall effects at several fits of the likelihood."""
        effects = []
        for first in range(0, len(tables), LANES):
            weights = self.types.at(self.sample_weights, tables[first : first + LANES])
            effects.append(overall_effect(self.tallied.treated_periods, weights))
        return np.concatenate(effects, axis=1)[list(self.panel.reported.values())]

    def replay(self, statistic: Statistic, size: int = 0) -> list[Array]:
        types, replicates, stored = self.types, self.setup.replicates, self._tables
        size = max(size, self.estimator.floats_per_draw) * types.most_types()
        if stored is None:
            return self._refitted(statistic, size)

        def from_tables(weights: Weights) -> Sequence[Array]:
            tables = np.moveaxis(stored[..., weights.columns], -1, 0)
            return statistic(types.split(weights, tables))

        return replicates.run(from_tables, size, replace(self.setup.runner))

    def _refitted(self, statistic: Statistic, size: int) -> list[Array]:
        """Run EM in every replicate, and keep its tables if they are small enough."""
        types, replicates, runner = self.types, self.setup.replicates, replace(self.setup.runner)
        store = types.likelihood.n_entries * types.most_types() * (replicates.n + 1) <= MOST_STORED

        def refitted(weights: Weights) -> Sequence[Array]:
            tables, converged = types.refit(weights, runner.halted)
            kept = np.moveaxis(tables if store else tables[:, :0], 0, -1)
            return [kept, converged, *statistic(types.split(weights, tables))]

        tables, converged, *results = replicates.run(refitted, size, runner, refits=True)
        self._tables = tables if store else None
        if n_unconverged := int((converged == 0).sum()):
            self.setup.notes.warn(
                f"EM did not converge in {count(n_unconverged, f'{replicates.method} draw')}, "
                "which are used as they stand.",
                InferenceWarning,
                remedy=advice("Raise max_steps in td.Search.", "Try another --search."),
                cause="draws that did not converge",
                weight=Weight.LESSER,
            )
        return results
