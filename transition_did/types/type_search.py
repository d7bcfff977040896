"""Search for latent types, choose their number, and say how firm the result is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.checks import count, show
from transition_did.common.limits import MAX_MIXTURE_TABLE
from transition_did.common.notes import NO_ESTIMATE, Notes, Weight
from transition_did.design.sample.inclusion import MOST_LOST
from transition_did.design.sample.paths import Contrast, Paths
from transition_did.estimators.later_adoption import adoption_of
from transition_did.estimators.tally.matching import HistoryMatching
from transition_did.exceptions import SupportWarning, TransitionDiDError
from transition_did.fitting.replay import Setup
from transition_did.types.likelihood import chains, traits
from transition_did.types.likelihood.alignment import order_types
from transition_did.types.likelihood.by_cell import search_cells
from transition_did.types.likelihood.layout import EMResults, Likelihood, Sequences
from transition_did.types.likelihood.membership import Membership
from transition_did.types.likelihood.refit import FittedTypes
from transition_did.types.likelihood.search import Optima, distinct
from transition_did.types.likelihood.settings import Search
from transition_did.types.typed_fit import TypedFit

_RISES = 2  # of a criterion, after which no more types are tried


@dataclass(frozen=True)
class TypeSearch(ABC):
    """One model's likelihood on one panel, with the optima found so far by number of types."""

    setup: Setup
    settings: Search
    lags: int
    fits: dict[int, Optima] = field(default_factory=dict)

    @property
    @abstractmethod
    def likelihood(self) -> Likelihood: ...

    @property
    @abstractmethod
    def bound(self) -> int:
        """The most types that the panel's periods identify."""

    @abstractmethod
    def rivals(self, n_types: int, others: Iterable[int]) -> dict[int, Array]:
        """The other fits that a draw may choose."""

    @abstractmethod
    def estimator(self, n_types: int, notes: Notes) -> HistoryMatching: ...

    @property
    def membership(self) -> Membership | None:
        return None

    @property
    def anticipation(self) -> int:
        return self.setup.panel.options.anticipation

    @property
    def n_units(self) -> int:
        return self.setup.panel.sample.n_units

    @cached_property
    def sequences(self) -> Sequences:
        paths = self.setup.panel.paths
        return Sequences.of(paths.outcomes, paths.cohort, paths.cells, paths.n_categories)

    @cached_property
    def weights(self) -> Array:
        return self.likelihood.sequences.pool(self.setup.panel.paths.weights)

    @property
    def room(self) -> int:
        """The most types whose tables stay within the limit."""
        return MAX_MIXTURE_TABLE // (
            1 + self.likelihood.free_per_type + self.likelihood.free_shared
        )

    def find(
        self,
        n_types: int,
        smaller: Array | None = None,
        attempt: int = 0,
        settled: Mapping[int, Array] | None = None,
    ) -> Optima:
        """``attempt`` numbers independent searches. They skip the ``settled`` covariate cells."""
        seed = self.setup.replicates.seed + attempt * 2**64
        runner = replace(self.setup.runner)
        likelihood, settings = self.likelihood, self.settings
        return search_cells(
            likelihood, self.weights, n_types, settings, seed, runner, smaller, settled or {}
        )

    def choose(self, n_types: int | str, max_types: int) -> int:
        """Fill ``fits`` with the given number of types, or with those that a criterion tries."""
        paths = self.setup.panel.paths
        needed = n_types if isinstance(n_types, int) else min(2, max_types)
        if self.room < needed:
            raise TransitionDiDError(
                f"With {count(needed, 'type')} the mixture has more than {MAX_MIXTURE_TABLE:,} "
                f"parameters, which is the limit ({paths.n_categories} categories, "
                f"{paths.n_periods} periods, lags={self.lags}). Use fewer lags, categories, "
                "covariate cells or types."
            )
        if not isinstance(n_types, int):
            return min(self.extend(max_types, n_types), key=partial(self.score, n_types))
        optima = self.find(n_types)
        if not len(optima.runs.loglik):
            raise TransitionDiDError(
                f"All {count(optima.n_starts, 'start')} left one of the {n_types} types "
                f"empty: {count(self.n_units, 'unit')} cannot fill them. Use fewer types."
            )
        self.fits[n_types] = optima
        return n_types

    def keep(self, n_types: int, runs: EMResults) -> None:
        """Add optima that another search found."""
        optima = self.fits[n_types]
        joined = EMResults.join([optima.runs, runs])
        self.fits[n_types] = optima._replace(runs=distinct(joined, self.weights.sum()))

    def score(self, criterion: str, n_types: int) -> float:
        """BIC or AIC, at the best optimum."""
        loglik = self.fits[n_types].runs.loglik[0] * self.n_units
        return float(self.likelihood.penalty(n_types, self.n_units, criterion) - 2 * loglik)

    def extend(self, most: int, criterion: str = "") -> list[int]:
        """Fit 1, 2, ... ``most`` types, as far as runs keep every type, and list those numbers.

        With a ``criterion``, stop once it has risen twice running.
        """
        for n_types in range(1, min(most, self.bound, self.room) + 1):
            if n_types not in self.fits:
                smaller = self.fits.get(n_types - 1)
                optima = self.find(n_types, smaller.runs.tables if smaller else None)
                if not len(optima.runs.loglik):
                    break
                self.fits[n_types] = optima
            if criterion and n_types > _RISES:
                scores = [self.score(criterion, n) for n in range(n_types - _RISES, n_types + 1)]
                if (np.diff(scores) > 0).all():
                    break
        return sorted(n_types for n_types in self.fits if n_types <= most)

    def with_types(self, n_types: int, notes: Notes, others: Iterable[int] = ()) -> TypedFit:
        """``others`` are further numbers of types that a draw may choose."""
        table = order_types(self.likelihood, self.weights, self.fits[n_types].runs.tables[0])
        rivals = self.rivals(n_types, others)
        types = FittedTypes(
            self.likelihood, table, self.weights, self.settings, self.anticipation, rivals
        )
        if n_types > 1 and (membership := self.membership) is not None:
            types = replace(
                types, membership=membership, path_weights=self.setup.panel.paths.weights
            )
        estimator = self.estimator(n_types, notes)
        if n_types > 1 and estimator.adoption is not None:
            types = replace(types, reweighted=estimator.adoption.within_types)
        return TypedFit(replace(self.setup, notes=notes), estimator, types, self)

    def _identified(self, sequences: Sequences, notes: Notes) -> list[Contrast]:
        """The contrasts of the cohorts that make a transition before treatment."""
        panel = self.setup.panel
        linked = set(sequences.cohort[sequences.untreated_periods(self.anticipation) > self.lags])
        contrasts = [contrast for contrast in panel.contrasts if contrast.cohort in linked]
        if loose := sorted({contrast.cohort for contrast in panel.contrasts} - linked):
            cause = (
                f"The effects of {count(len(loose), 'cohort')}, first "
                f"{show(panel.periods[loose[0]])}, are not identified: tying their types to the "
                f"controls' takes {self.lags + 1} periods before treatment."
            )
            remedy = "Use fewer lags" if self.lags > 1 else "Add earlier periods"
            remedy += ", or a model without types."
            if not contrasts:
                raise TransitionDiDError(f"{cause} {remedy}")
            left_out = f"{cause} They are left out of every average."
            notes.warn(left_out, SupportWarning, remedy=remedy, cause=NO_ESTIMATE)
        return contrasts


@dataclass(frozen=True)
class ChainSearch(TypeSearch):
    """For the mixture of Markov chains."""

    pool_cohorts: bool = False
    has_membership: bool = False

    @cached_property
    def likelihood(self) -> chains.ChainLikelihood:
        return chains.ChainLikelihood.build(
            self.sequences, self.lags, self.anticipation, self.pool_cohorts
        )

    @cached_property
    def membership(self) -> Membership | None:  # type: ignore[override]
        """Its covariates are those of the first base period, which precedes every treatment."""
        if not self.has_membership:
            return None
        panel, likelihood = self.setup.panel, self.likelihood
        columns = panel.paths.at_base[min(panel.paths.at_base)].columns
        assert columns is not None
        is_first_level = [name in panel.first_levels for name in panel.column_names]
        return Membership(
            opening=likelihood.sequences.spread(likelihood.opening),
            covariates=columns,
            is_typed=likelihood.sequences.spread(likelihood.typed),
            order=np.argsort(is_first_level, kind="stable"),
        )

    @cached_property
    def bound(self) -> int:
        return chains.identification_bound(self.likelihood.sequences, self.lags, self.anticipation)

    def rivals(self, n_types: int, others: Iterable[int]) -> dict[int, Array]:
        return {}

    def estimator(self, n_types: int, notes: Notes) -> HistoryMatching:
        panel = self.setup.panel
        if n_types == 1:
            return HistoryMatching.of(panel, self.lags)
        contrasts = self._identified(self.likelihood.sequences, notes)
        paths = self._typed_rows(notes)
        adoption = adoption_of(panel, self.lags, paths)
        return HistoryMatching(paths=paths, wanted=contrasts, lags=self.lags, adoption=adoption)

    def _typed_rows(self, notes: Notes) -> Paths:
        """The paths with only the rows that the likelihood reads: a first run that has a move."""
        paths, sequences = self.setup.panel.paths, self.likelihood.sequences
        n_read = sequences.spread((sequences.outcomes >= 0).sum(axis=1) * self.likelihood.typed)
        unread = paths.rows.lengths - n_read
        if not unread.any():
            return paths
        n_unread = int(paths.units @ unread)
        n_rows = int(paths.units @ paths.rows.lengths)
        notes.warn(
            f"The mixture reads a unit up to its first gap, and only if it has {self.lags + 1} "
            f"periods in a row by then. That leaves out {n_unread:,} of the {n_rows:,} "
            "observations.",
            remedy="Compare TransitionIndependence, which reads them.",
            cause="rows after a gap that the mixture leaves out",
            weight=Weight.LIMIT if n_unread > MOST_LOST * n_rows else Weight.LESSER,
        )
        stop = paths.rows.starts[:-1] + n_read
        return paths.keep_rows(np.arange(len(paths.rows)) < paths.rows.repeat(stop))


class TraitSearch(TypeSearch):
    """For lasting types."""

    @cached_property
    def likelihood(self) -> traits.TraitLikelihood:
        sequences = self.sequences
        n_moves = len(np.unique(sequences.cell)) * sequences.n_periods * sequences.n_categories**2
        if 2 * n_moves > MAX_MIXTURE_TABLE:
            raise TransitionDiDError(
                f"The cells, periods and categories make {n_moves:,} transition probabilities for "
                f"each type, and the limit is {MAX_MIXTURE_TABLE:,} in all. Use fewer of them, or "
                "adjust='balance'."
            )
        return traits.TraitLikelihood.build(sequences, self.anticipation)

    @cached_property
    def bound(self) -> int:
        return traits.identification_bound(self.sequences, self.anticipation)

    def rivals(self, n_types: int, others: Iterable[int]) -> dict[int, Array]:
        tables = {n: self.fits[n].runs.tables[int(n == n_types) :] for n in {n_types, *others}}
        return {n: optima for n, optima in sorted(tables.items()) if len(optima)}

    def estimator(self, n_types: int, notes: Notes) -> HistoryMatching:
        panel = self.setup.panel
        contrasts = panel.contrasts if n_types == 1 else self._identified(self.sequences, notes)
        return HistoryMatching.of(panel, 1, contrasts)
