"""Split a transition model's effects into flows, and by latent type."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.notes import Note, Notes
from transition_did.common.weights import TREATED, Weights
from transition_did.estimators.estimator import Shares
from transition_did.estimators.ltatt import TreatedGroups, ltatt
from transition_did.estimators.tally import matching
from transition_did.estimators.tally.strata import Strata
from transition_did.exceptions import InferenceWarning, SupportWarning
from transition_did.fitting import averages
from transition_did.fitting.averages import Average, Kind
from transition_did.fitting.clusters import FEW_CLUSTERS
from transition_did.fitting.fit_record import FitRecord
from transition_did.fitting.recording import baseline
from transition_did.fitting.replay import Fit
from transition_did.inference.estimates import Estimates, cross
from transition_did.types.likelihood.search import EMPTY
from transition_did.types.type_support import record_by_type, withheld_by_type
from transition_did.types.typed_fit import TypedFit


def _types_follow_the_past(fit: Fit) -> bool:
    """Whether a treated unit's type probabilities ignore its outcomes under treatment."""
    return isinstance(fit, TypedFit) and fit.types.likelihood.has_lasting_types


def _groups_by_type(fit: Fit, weights: Weights, counts: Array) -> TreatedGroups:
    """Where the treated are typed by their past alone, the mean outcome of those weighted toward
    one type is a blend of all types' means. It is set against the same blend of counterfactuals.
    """
    estimator, blends = fit.tallied, []
    if weights.posterior is None or not _types_follow_the_past(fit):
        return estimator.groups(counts)
    for j in range(fit.n_types):
        focused = counts.copy()
        toward_type = weights.by_type * weights.posterior[:, j, None]
        focused[:, TREATED] = estimator.tally.plain(toward_type)[:, TREATED]
        blends.append(estimator.groups(focused).types_merged())
    contrast, *parts = zip(*blends, strict=True)
    return TreatedGroups(contrast[0], *(np.concatenate(part, axis=2) for part in parts))


def _replay(
    fit: Fit, kind: Kind, by_type: bool, formula: Callable[[Strata, TreatedGroups], Array]
) -> Array:
    """Average a formula of `matching`, whose last axes are the types and the draws."""
    fit, average = fit.labelled if by_type else fit, fit.record.average(kind)
    estimator, strata = fit.tallied, fit.tallied.strata

    def statistic(weights: Weights) -> list[Array]:
        counts = estimator.tally(weights)
        if by_type:
            groups = _groups_by_type(fit, weights, counts)
        else:
            groups = estimator.groups(counts).types_merged()
        mass = strata.by_contrast(groups.mass)[:, 0]
        type_share = ratio(mass, mass.sum(axis=1, keepdims=True))
        cohort_size = estimator.sizes(weights, counts)[:, :, None]
        sizes = np.where(cohort_size == 0, 0.0, cohort_size * type_share[:, None])
        return [average.apply(formula(strata, groups), sizes)]

    (values,) = fit.replay(statistic, 2 * len(strata.contrasts) * strata.paths.n_categories**2)
    if by_type:
        key, empty_type = np.nonzero(_treated_by_type(fit, average) < EMPTY)
        values[:, key, ..., empty_type, :] = np.nan
    return values


def _treated_by_type(fit: Fit, average: Average) -> Array:
    """(keys, types): the expected number of each type's treated units behind an average."""
    paths, posterior = fit.tallied.paths, fit.sample_weights.posterior
    units = (paths.units * fit.tallied.treated_used)[:, None]
    by_type = units if posterior is None else units * posterior[:, :, 0]
    by_cohort = sum_by(paths.cohort, by_type, paths.n_periods + 1)
    cohort = np.array([fit.record.contrasts[c].cohort for c in average.chosen])
    of_keys = (np.unique(cohort[average.key == key]) for key in np.unique(average.key))
    return np.array([by_cohort[cohorts].sum(axis=0) for cohorts in of_keys])


def _notes_by_type(fit: Fit) -> tuple[Note, ...]:
    (treated,), notes = _treated_by_type(fit, fit.record.average("simple")), Notes()
    has_draws = fit.setup.replicates.is_random and fit.setup.replicates.n
    withheld = withheld_by_type(fit)
    for number, units in enumerate(treated, 1):
        if units < EMPTY:
            notes.warn(f"Type {number} has no treated units, and so no ATT.", SupportWarning)
        elif units < FEW_CLUSTERS and has_draws and not withheld:
            notes.warn(
                f"Type {number} has only {units:.1f} treated units, so the errors of its effects "
                "may be too small.",
                InferenceWarning,
                remedy="Fit with fewer types.",
            )
    if withheld:
        notes.give(withheld, InferenceWarning)
    return tuple(notes)


def type_effects(fit: Fit, kind: Kind) -> Estimates:
    record = record_by_type(fit)
    values = _replay(fit, kind, True, lambda _, groups: ltatt(groups))
    title = f"{record.by_type_title}, {averages.SUFFIXES[kind]}"
    display = record.display(title, notes=_notes_by_type(fit))
    return record.effects_of(values, record.average(kind), [fit.type_axis], display)


def type_records(fit: Fit) -> dict[int, FitRecord]:
    """Each type's treated as a fit of their own, on the draws of the whole."""
    record, notes, fit = record_by_type(fit), _notes_by_type(fit), fit.labelled
    estimator = fit.tallied

    def statistic(weights: Weights) -> list[Array]:
        counts = estimator.tally(weights)
        groups = _groups_by_type(fit, weights, counts)
        mass = groups.total(groups.mass)
        observed = ratio(groups.total(groups.mass * groups.observed), mass, 0.0)
        cohort_size = estimator.sizes(weights, counts)[:, :, None]
        sizes = np.where(
            cohort_size == 0, 0.0, cohort_size * ratio(mass, mass.sum(axis=2, keepdims=True))
        )
        return [observed, observed - ltatt(groups), sizes]

    by_type = fit.replay(statistic)
    (n_treated,) = _treated_by_type(fit, record.average("simple"))
    posterior = fit.sample_weights.posterior
    records = {}
    for j, units in enumerate(n_treated):
        observed, counterfactual, sizes = (part[:, :, j] for part in by_type)
        sizes = sizes * (units >= EMPTY)
        records[j + 1] = replace(
            record,
            shares=Shares(observed, counterfactual, sizes),
            baseline=baseline(fit, 1.0 if posterior is None else posterior[:, j, 0]),
            counts=record.counts._replace(treated=round(units)),
            notes=notes,
        )
    return records


def flows(fit: Fit, by_type: bool, kind: Kind) -> Estimates:
    record = record_by_type(fit) if by_type else fit.record
    states = list(fit.record.categories)
    values = _replay(fit, kind, by_type, matching.flows)
    axes: list[dict[str, Any]] = [{"direction": ["inflow", "outflow"]}, {"state": states}]
    if by_type:
        axes.append(fit.type_axis)
    is_move = ~np.eye(len(states), dtype=bool)[:, None, None, :, None]
    display = record.display(
        f"Flows, {averages.SUFFIXES[kind]}", "flows", notes=_notes_by_type(fit) if by_type else ()
    )
    return record.label(values, record.average(kind), axes, display, is_move)


def moves(fit: Fit) -> pd.DataFrame:
    """The shares of the treated who go from each base state to each later one, overall."""
    estimator, strata, states = fit.tallied, fit.tallied.strata, fit.record.categories
    groups, sizes = estimator.treated_groups(fit.sample_weights)
    n_contrasts, n_states = len(strata.contrasts), len(states)
    treated = groups.total(groups.mass.sum(axis=2))
    columns = {}
    for name in ("observed", "counterfactual"):
        movers = (groups.mass * getattr(groups, name)).sum(axis=2)
        by_origin = sum_by(strata.contrast * n_states + strata.last, movers, n_contrasts * n_states)
        shares = ratio(by_origin.reshape(n_contrasts, n_states, n_states, 1), treated[..., None])
        columns[name] = fit.record.average("simple").apply(shares, sizes).ravel()
    return cross({"origin": states}, {"destination": states}).assign(**columns)
