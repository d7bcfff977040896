"""Who the types are. A type's mean of anything is weighted by the units' type probabilities."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.checks import count, listing, show
from transition_did.common.notes import Notes
from transition_did.common.weights import Weights
from transition_did.design.sample.sample import Sample
from transition_did.exceptions import TransitionDiDError
from transition_did.inference.estimates import Estimates, cross
from transition_did.types.typed_fit import TypedFit

_MOST_LEVELS = 50


def entropy(fit: TypedFit) -> float:
    """One less the mean entropy of the type probabilities, over its largest possible value."""
    if fit.n_types == 1:
        return 1.0
    by_path = special.entr(fit.types.path_posterior).sum(axis=1)
    weights = fit.panel.paths.weights * fit.is_typed
    return float(1 - np.average(by_path, weights=weights) / np.log(fit.n_types))


def _untreated_rows(fit: TypedFit) -> Array:
    paths = fit.panel.paths
    start = np.where(
        paths.is_treated, paths.cohort - fit.panel.options.anticipation, paths.n_periods
    )
    return np.asarray(paths.rows.period < paths.rows.repeat(start))


def _untreated_moves(fit: TypedFit) -> Array:
    """(rows,): whether it is untreated, and follows a row of the period before."""
    rows = fit.panel.paths.rows
    follows = _untreated_rows(fit) & ~rows.follows_a_gap()
    follows[rows.starts[:-1]] = False
    return np.asarray(follows)


def _quantities(fit: TypedFit) -> dict[str, tuple[Array, Array]]:
    """Each mean's numerator and denominator, by path."""
    panel, rows = fit.panel, fit.panel.paths.rows
    states, is_untreated = panel.paths.states, _untreated_rows(fit)
    quantities = {
        f"time in {name}": (rows.count(is_untreated & (states == k)), rows.count(is_untreated))
        for name, k in panel.reported.items()
    }
    follows = _untreated_moves(fit)
    switches = follows & (states != np.roll(states, 1))
    quantities["rate of switching"] = (rows.count(switches), rows.count(follows))

    everyone, covariates = np.ones(len(panel.paths)), {}
    if (columns := panel.paths.at_base[min(panel.paths.at_base)].columns) is not None:
        covariates = dict(zip(panel.column_names, columns.T, strict=True))
    elif panel.has_cells:
        cells = [panel.cell_levels[cell] for cell in panel.paths.cells]
        levels = sorted({level for cell in cells for level in cell})
        covariates = {level: np.array([level in cell for cell in cells]) for level in levels}
    return quantities | {name: (values, everyone) for name, values in covariates.items()}


def describe_types(fit: TypedFit) -> Estimates:
    record, fit = fit.record, fit.labelled
    quantities = _quantities(fit)
    tops, bottoms = (np.array(side, dtype=float) for side in zip(*quantities.values(), strict=True))
    groups = np.array([np.ones(len(fit.panel.paths)), fit.estimator.treated_used])

    def statistic(weights: Weights) -> list[Array]:
        mass, top, bottom = (
            np.tensordot(part * fit.is_typed, weights.by_type, 1)
            for part in (groups, tops, bottoms)
        )
        return [np.concatenate([ratio(mass, mass.sum(axis=1, keepdims=True)), ratio(top, bottom)])]

    (values,) = fit.replay(statistic)
    names = ["share", "share among the treated", *quantities]
    note = (
        "Time in each state and switching are of the untreated periods. Each mean is weighted by "
        f"the type probabilities, which blends the types if the entropy ({entropy(fit):.2f}) is "
        "far below 1."
    )
    remarks = [note]
    if fit.panel.column_names:
        remarks.append(
            "The design's covariates are read in the first base period that a unit is seen in. "
            "If they vary, pass them at one date."
        )
    display = record.display(
        "Who the types are", "by_type", remarks=tuple(remarks), estimand="type_mean"
    )
    labels = cross({"quantity": names}, fit.type_axis)
    return Estimates(labels, record.overall_draws(values), display)


def with_covariates(described: Estimates, fit: TypedFit, covariates: Any) -> Estimates:
    """Add the means of a frame's columns. Their draws reweight the units, and hold the types."""
    parts, notes, sample = described.parts, Notes(described.parts.display.notes), fit.panel.sample
    frame = _by_unit(covariates, fit.panel.units, notes)
    is_kept = ~parts.labels["quantity"].isin(frame.columns).to_numpy()  # or given again
    posterior = (fit.types.path_posterior * fit.is_typed[:, None])[sample.path]
    is_known, known = frame.notna().to_numpy().T, frame.fillna(0).to_numpy().T

    def statistic(weights: Weights) -> list[Array]:
        by_type = weights.of_paths[:, None] * posterior[:, :, None]
        return [ratio(np.tensordot(known, by_type, 1), np.tensordot(is_known, by_type, 1))]

    units = replace(
        sample.paths.take(sample.path), weights=sample.weight * sample.copies, units=sample.copies
    )
    by_unit = Sample(units, np.arange(len(units)), sample.weight, sample.copies, sample.cluster)
    replicates = replace(fit.setup.replicates, sample=by_unit, part=None)
    (values,) = replicates.run(statistic, posterior.size, replace(fit.setup.runner))

    remarks = parts.display.remarks
    if frame.shape[1] and replicates.n:
        remarks += (f"The errors of {listing(frame.columns)} hold the types fixed.",)
    labels = cross({"quantity": list(frame.columns)}, fit.type_axis)
    every = np.concatenate([parts.draws.values[is_kept], values.reshape(-1, values.shape[-1])])
    display = replace(parts.display, notes=tuple(notes), remarks=remarks)
    return Estimates(
        pd.concat([parts.labels[is_kept], labels]), fit.record.overall_draws(every), display
    )


def _by_unit(covariates: Any, units: pd.Index, notes: Notes) -> pd.DataFrame:
    """Numbers in the order of the units, with a dummy for each label."""
    remedy = f"Pass a frame such as data.groupby({units.name!r})[['age', 'sex']].first()."
    frame = covariates.to_frame() if isinstance(covariates, pd.Series) else covariates
    if not isinstance(frame, pd.DataFrame) or not frame.index.is_unique:
        raise TransitionDiDError(f"covariates must have one row for each unit. {remedy}")
    counts_rows = frame.index.equals(pd.RangeIndex(len(frame))) and not frame.index.equals(units)
    is_by_position = frame.index.name is None and (units.name in frame or counts_rows)
    if is_by_position or not units.isin(frame.index).any():
        raise TransitionDiDError(f"covariates must be indexed by {show(units.name)}. {remedy}")
    frame, columns = frame.reindex(units), {}
    for name, column in frame.items():
        if n_missing := int(column.isna().sum()):
            notes.warn(
                f"{show(name)} is missing for {count(n_missing, 'unit')}, left out of its means."
            )
        if pd.api.types.is_numeric_dtype(column):
            columns[str(name)] = column.astype(float)
            continue
        if column.nunique() > _MOST_LEVELS:
            raise TransitionDiDError(
                f"{show(name)} has {column.nunique():,} labels, and at most {_MOST_LEVELS} can be "
                "described. Group them, or make it numeric."
            )
        dummies = pd.get_dummies(column, prefix=str(name), prefix_sep="=", dtype=float)
        columns |= dict(dummies.where(column.notna(), axis=0).items())
    return pd.DataFrame(columns, frame.index)


def membership(fit: TypedFit) -> Estimates:
    model, record = fit.types.membership, fit.record
    if model is None:
        raise TransitionDiDError(
            "The types' odds depend on no covariate. That takes two types or more, balanced "
            "covariates, and the mixture with membership=True."
        )

    def statistic(weights: Weights) -> list[Array]:
        assert weights.posterior is not None
        return [model.per_unit(model.slopes(weights.posterior, weights.of_paths))[:, 1:]]

    (values,) = fit.replay(statistic)
    terms = [fit.panel.column_names[j] for j in model.kept]
    notes = ["The slopes compare units of the same cohort, with the same first outcome."]
    if dropped := [name for name in fit.panel.column_names if name not in terms]:
        notes.append(f"The logit leaves out {listing(dropped)}, as the reference or as redundant.")
    title = "Log odds of each type against type 1"
    display = record.display(title, "by_type", remarks=tuple(notes), estimand="membership")
    labels = cross({"term": terms}, {"type": list(range(2, fit.n_types + 1))})
    return Estimates(labels, record.overall_draws(values), display)


def shares_by_type(fit: TypedFit) -> pd.DataFrame:
    """Each type's share in each category and period, had nobody been treated.

    The first period's shares move on at the rates of the untreated. Their own shares would jump
    when the treated leave them.
    """
    panel, paths, rows = fit.panel, fit.panel.paths, fit.panel.paths.rows
    n_states, period = paths.n_categories, rows.period.astype(int)
    mass = rows.repeat(fit.sample_weights.by_type[:, :, 0] * fit.is_typed[:, None])
    is_first = period == period[mass.any(axis=1)].min()
    first = sum_by(paths.states[is_first], mass[is_first], n_states)

    move = (period * n_states + np.roll(paths.states, 1)) * n_states + paths.states
    counted = mass * _untreated_moves(fit)[:, None]
    moves = sum_by(move, counted, paths.n_periods * n_states**2)
    moves = moves.reshape(paths.n_periods, n_states, n_states, -1)
    moves += 1e-12 * np.eye(n_states)[:, :, None]  # In a state that nobody leaves from, one stays.
    rates = moves / moves.sum(axis=2, keepdims=True)

    shares = [ratio(first, first.sum(axis=0))]
    for of_period in rates[1:]:
        shares.append(np.einsum("oj,odj->dj", shares[-1], of_period))
    axes = ({"period": list(panel.periods)}, {"category": list(panel.categories)})
    return cross(fit.type_axis, *axes).assign(share=np.transpose(shares, (2, 0, 1)).ravel())
