"""The fit that all models share: check the support, run the replicates, record the result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from transition_did.common.arrays import Array, ratio
from transition_did.common.checks import count
from transition_did.common.notes import Notes
from transition_did.common.parallel import Runner
from transition_did.common.weights import Weights
from transition_did.design.paths import Paths
from transition_did.design.record import Panel
from transition_did.estimators.estimator import Estimator, Shares
from transition_did.estimators.static import StaticRegression, linearised, stacked_coefficient
from transition_did.estimators.static_groups import GroupRegression
from transition_did.exceptions import InferenceWarning
from transition_did.fitting import diagnostics
from transition_did.fitting.clusters import check_clusters, find_arms
from transition_did.fitting.fit_record import Counts, FitRecord, Method, Resampling
from transition_did.inference.replicates import MOST_RANDOM_NUMBERS, Replicates
from transition_did.mixture.refit import FittedTypes

MOST_STORED = 10_000_000  # floats of the draws' tables; past that, a replay refits them


@dataclass(frozen=True)
class Setup:
    """One call of ``fit``: the model, the data, the replicates, and the warnings so far."""

    method: Method
    panel: Panel
    replicates: Replicates
    runner: Runner
    notes: Notes


@dataclass(eq=False)
class Fit:
    """An estimator on a panel. Draws are replayed when needed, not stored."""

    setup: Setup
    estimator: Estimator
    types: FittedTypes | None = None
    search: Any = None  # the `type_search.TypeSearch` that found the types
    record: FitRecord = field(init=False)  # set by `estimate`
    _tables: list[Array] = field(default_factory=list, init=False)  # (entries, types, 1 + draws)

    @property
    def panel(self) -> Panel:
        return self.setup.panel

    @property
    def n_types(self) -> int:
        return self.types.n_types if self.types else 1

    @cached_property
    def labelled(self) -> Fit:
        """The fit whose draws keep the fit's own types, for results that are given by type."""
        if self.types is None or not self.types.rivals:
            return self
        labelled = replace(self, types=replace(self.types, rivals={}))
        labelled.record = self.record
        return labelled

    @cached_property
    def sample_weights(self) -> Weights:
        weights = self.setup.replicates.weights(range(1))
        return self.types.held(weights) if self.types else weights

    @property
    def refits(self) -> bool:
        """Whether a replay would run EM."""
        return self.types is not None and self.setup.replicates.n > 0 and not self._tables

    def on(self, replicates: Replicates) -> Fit:
        """The same fit, to be replayed on other replicates."""
        other = replace(self, setup=replace(self.setup, replicates=replicates))
        other.record = self.record
        return other

    def without_draws(self) -> Fit:
        return self.on(replace(self.setup.replicates, n=0))

    def noted(self) -> Fit:
        """Bring the record's warnings up to date."""
        self.record = replace(self.record, notes=tuple(self.setup.notes))
        return self

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "sample_weights"}

    def replay(self, statistic: Callable[[Weights], Sequence[Array]], size: int = 0) -> list[Array]:
        """Evaluate a statistic on the sample and every replicate, with the types refitted.

        ``size`` is about the floats that it needs for one draw and type, beyond the tally's.
        """
        types, replicates, runner = self.types, self.setup.replicates, replace(self.setup.runner)
        size = max(size, self.estimator.floats_per_draw)
        if types is None:
            return replicates.run(statistic, size, runner)
        size, stored = size * types.most_types(), self._tables[0] if self._tables else None
        if stored is not None:

            def from_tables(weights: Weights) -> Sequence[Array]:
                return statistic(
                    types.split(weights, np.moveaxis(stored[..., weights.columns], -1, 0))
                )

            return replicates.run(from_tables, size, runner)

        store = types.likelihood.n_entries * types.most_types() * (replicates.n + 1) <= MOST_STORED

        def refitted(weights: Weights) -> Sequence[Array]:
            tables, converged = types.refit(weights, runner.halted)
            kept = np.moveaxis(tables if store else tables[:, :0], 0, -1)
            return [kept, converged, *statistic(types.split(weights, tables))]

        tables, converged, *results = replicates.run(refitted, size, runner, refits=True)
        self._tables.extend([tables] * store)
        if n_unconverged := int((converged == 0).sum()):
            self.setup.notes.warn(
                f"EM did not converge in {count(n_unconverged, f'{replicates.method} draw')}, "
                "which are used as they stand. Raise max_steps in td.Search.",
                InferenceWarning,
            )
        return results


def estimate(fit: Fit, strict: bool = False, with_static: bool = False) -> Fit:
    """``strict`` refuses treated units without controls."""
    setup, panel, estimator = fit.setup, fit.panel, fit.estimator
    diagnostics.check_support(panel, estimator, strict, setup.notes)
    diagnostics.check_balance(panel, estimator, fit.sample_weights, setup.notes)
    used, paths = _paths_used(estimator), estimator.paths
    if with_static and not is_stacked(paths):  # The regression reads all that it can.
        used |= paths.rows.lengths > paths.is_panel
    arms = find_arms(panel, estimator, used, setup.replicates.method)
    if setup.replicates.n:
        check_clusters(panel, estimator, arms, setup.replicates.method, setup.notes)
    shares, static = _replicate(fit, with_static)
    diagnostics.check_shares(panel, estimator, shares, setup.notes)

    treated = estimator.compared
    if not paths.is_panel:  # The rows of the placebo periods count too, as a unit's would.
        eligible = True if paths.eligible is None else paths.eligible
        treated = used & eligible & np.isin(paths.cohort, [c.cohort for c in estimator.contrasts])
    n_treated = int(paths.units[treated].sum())
    facts = {"Assumption": setup.method.assumption}
    for name, value in panel.facts(used).items():
        facts[name] = value
        if name == "Units":
            facts["Treated units used"] = f"{n_treated:,}"
    if effective := diagnostics.effective_range(estimator, fit.sample_weights):
        facts["Effective controls"] = effective
    record = FitRecord(
        method=setup.method,
        outcome=panel.names.outcome,
        outcome_label=panel.names.outcome_label,
        categories=panel.categories,
        reported=panel.reported,
        periods=panel.periods,
        contrasts=estimator.contrasts,
        reference=-1 - panel.options.anticipation if estimator.has_reference else None,
        shares=shares,
        static=static,
        arms=arms,
        resampling=resampling_of(setup.replicates),
        counts=Counts(
            rows=int((paths.units * used) @ paths.rows.lengths),
            units=int(paths.units @ used),
            treated=n_treated,
            clusters=panel.sample.clusters_on(used),
            effective_controls=effective,
            lone_clusters=panel.sample.n_lone_clusters,
        ),
        baseline=_baseline(fit),
        facts=facts,
        specification=panel.specification(),
        subgroup_name=panel.options.by_name if panel.subgroups else "",
        still_treated=panel.still_treated,
        alerts=panel.alerts,
        ineligible=None if paths.eligible is None else Shares(*fit.replay(estimator.ineligible)),
        placebos=np.flatnonzero([estimator.is_placebo(c) for c in estimator.contrasts]),
    )
    facts["Inference"] = _describe_inference(record, setup.replicates)
    fit.record = record
    return fit


def is_stacked(paths: Paths) -> bool:
    """Whether no one regression has the design's comparisons, so that they are stacked."""
    return paths.balances_covariates or paths.eligible is not None


def _replicate(fit: Fit, with_static: bool) -> tuple[Shares, Array | None]:
    """The shares, and any static regression, in one pass over the replicates."""
    estimator, paths = fit.estimator, fit.estimator.paths
    if not with_static or is_stacked(estimator.paths):
        shares = Shares(*fit.replay(estimator))
        return shares, stacked_coefficient(estimator.contrasts, shares) if with_static else None
    regression: Any = (StaticRegression if paths.is_panel else GroupRegression)(paths)
    size = regression.floats_per_draw
    if fit.setup.replicates.method == "analytic":
        regression, size = linearised(regression, estimator.paths), 0

    def statistic(weights: Weights) -> list[Array]:
        return [regression(weights), *estimator(weights)]

    static, *arrays = fit.replay(statistic, size)
    return Shares(*arrays), static


def _paths_used(estimator: Estimator) -> Array:
    """The treated that enter an effect, and the paths that some comparison takes as controls."""
    strata, paths, used = estimator.strata, estimator.paths, estimator.compared.copy()
    is_reference = [estimator.is_zero(contrast) for contrast in strata.contrasts]
    read = {id(m): m for m, skip in zip(strata.members, is_reference, strict=True) if not skip}
    for members in read.values():
        is_compared = ~members.treated | (not paths.is_panel)
        if paths.eligible is not None:
            is_compared |= ~paths.eligible[members.path]
        used[members.path[is_compared]] = True
    return used


def _baseline(fit: Fit) -> dict[str, float]:
    paths, mass = fit.estimator.paths, np.zeros(fit.estimator.paths.n_categories)
    for cohort, base in {c.cohort: c.base for c in fit.estimator.contrasts}.items():
        own = np.flatnonzero(fit.estimator.compared & (paths.cohort == cohort))
        own = own if paths.is_panel else own[paths.rows.period[own] == base]
        relative = paths.at_base[cohort].weight
        weight = paths.weights[own] * (1 if relative is None else relative[own])
        mass += np.bincount(paths.outcome_in(base)[own], weight, len(mass))
    shares = ratio(mass, mass.sum())
    return {name: float(shares[k]) for name, k in fit.panel.reported.items()}


def resampling_of(replicates: Replicates) -> Resampling:
    return Resampling(
        replicates.method, replicates.n, replicates.seed, replicates.fingerprint, replicates.step
    )


def _describe_inference(record: FitRecord, replicates: Replicates) -> str:
    if not replicates.n:
        return "none (n_boot=0)"
    df, _, excess = (part[0] for part in record.correction(record.average("simple")))
    if replicates.method == "analytic":
        return f"analytic, from influence functions; t with {df:,.0f} degrees of freedom"
    if replicates.method == "jackknife":
        return (
            f"cluster jackknife, {replicates.n:,} replicates; overall, t with {df:,.1f} degrees of "
            f"freedom on the error divided by {excess:.3f}"
        )
    sample = replicates.sample
    n_sources = len(sample.paths) if sample.is_simple else sample.n_clusters
    grouped = " of random groups" * (n_sources > MOST_RANDOM_NUMBERS)
    return (
        f"weighted cluster bootstrap{grouped}, {replicates.n:,} draws, seed {replicates.seed}; "
        f"t with {df:,.0f} degrees of freedom"
    )
