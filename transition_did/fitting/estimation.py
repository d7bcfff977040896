"""The fit that all models share: check the support, run the replicates, record the findings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transition_did.common.arrays import Array, ratio
from transition_did.common.weights import Weights
from transition_did.estimators.protocol import Estimator, Shares
from transition_did.estimators.static import StaticRegression, stacked_coefficient
from transition_did.fitting import diagnostics
from transition_did.fitting.clusters import check_clusters, find_arms
from transition_did.fitting.engine import Engine
from transition_did.fitting.fit_record import Counts, FitRecord, Resampling
from transition_did.inference.replicates import MOST_RANDOM_NUMBERS, Replicates


@dataclass(frozen=True)
class Fit:
    """Findings, with the means to compute more."""

    engine: Engine
    record: FitRecord
    search: Any = None  # the `type_search.TypeSearch` of a model with types

    def noted(self) -> Fit:
        """With the warnings given since the findings were recorded."""
        return replace(self, record=replace(self.record, notes=tuple(self.engine.setup.notes)))


def estimate(engine: Engine, strict: bool = False, with_static: bool = False) -> Fit:
    """``strict`` refuses treated units without controls."""
    setup, panel, estimator = engine.setup, engine.panel, engine.estimator
    diagnostics.check_support(panel, estimator, strict, setup.notes)
    diagnostics.check_balance(panel, estimator, engine.sample_weights, setup.notes)
    used, paths = _paths_used(estimator), estimator.paths
    if (
        with_static and not paths.balances_covariates
    ):  # The regression reads every unit that is seen twice.
        used |= paths.rows.lengths > 1
    arms = find_arms(panel, estimator, used, setup.replicates.method)
    if setup.replicates.n:
        check_clusters(panel, estimator, arms, setup.replicates.method, setup.notes)
    shares, static = _replicate(engine, with_static)
    diagnostics.check_shares(panel, estimator, shares, setup.notes)

    n_treated = int(paths.units[estimator.compared].sum())
    facts = {"Assumption": setup.method.assumption}
    for name, value in panel.facts(used).items():
        facts[name] = value
        if name == "Units":
            facts["Treated units used"] = f"{n_treated:,}"
    facts |= diagnostics.balance_facts(estimator, engine.sample_weights)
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
        resampling=_resampling(setup.replicates),
        counts=Counts(
            rows=int((paths.units * used) @ paths.rows.lengths),
            units=int(paths.units @ used),
            treated=n_treated,
            clusters=panel.sample.clusters_on(used),
        ),
        baseline=_baseline(engine),
        facts=facts,
        specification=panel.specification(),
        subgroup_name=str(panel.options.by) if panel.subgroups else "",
        still_treated=panel.still_treated,
        alerts=panel.alerts,
    )
    facts["Inference"] = _describe_inference(record, setup.replicates)
    return Fit(engine, record).noted()


def _replicate(engine: Engine, with_static: bool) -> tuple[Shares, Array | None]:
    """The shares, and any static regression, in one pass over the replicates."""
    estimator = engine.estimator
    if not with_static or estimator.paths.balances_covariates:
        shares = Shares(*engine.replay(estimator))
        return shares, stacked_coefficient(estimator.contrasts, shares) if with_static else None
    regression = StaticRegression(estimator.paths)

    def statistic(weights: Weights) -> list[Array]:
        return [regression(weights), *estimator(weights)]

    static, *arrays = engine.replay(statistic, regression.floats_per_draw)
    return Shares(*arrays), static


def _paths_used(estimator: Estimator) -> Array:
    """The treated that enter an effect, and the paths that some comparison takes as controls."""
    strata, used = estimator.strata, estimator.compared.copy()
    is_reference = [estimator.has_reference and c.period == c.base for c in strata.contrasts]
    read = {id(m): m for m, skip in zip(strata.members, is_reference, strict=True) if not skip}
    for members in read.values():
        used[members.path[~members.treated]] = True
    return used


def _baseline(engine: Engine) -> dict[str, float]:
    paths, mass = engine.estimator.paths, np.zeros(engine.estimator.paths.n_categories)
    for cohort, base in {c.cohort: c.base for c in engine.estimator.contrasts}.items():
        own = np.flatnonzero(engine.estimator.compared & (paths.cohort == cohort))
        relative = paths.at_base[cohort].weight
        weight = paths.weights[own] * (1 if relative is None else relative[own])
        mass += np.bincount(paths.outcomes[own, base], weight, len(mass))
    shares = ratio(mass, mass.sum())
    return {name: float(shares[k]) for name, k in engine.panel.reported.items()}


def _resampling(replicates: Replicates) -> Resampling:
    fingerprint = replicates.sample.fingerprint if replicates.n else ""
    return Resampling(replicates.method, replicates.n, replicates.seed, fingerprint)


def _describe_inference(record: FitRecord, replicates: Replicates) -> str:
    if not replicates.n:
        return "none (n_boot=0)"
    df, _, excess = (part[0] for part in record.correction(record.average("simple")))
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
