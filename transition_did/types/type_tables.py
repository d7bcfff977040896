"""Fitted latent types as labelled frames."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array, distinct_rows, ratio, sum_by
from transition_did.inference.estimates import cross
from transition_did.types.likelihood.chains import ChainLikelihood
from transition_did.types.likelihood.layout import UNTREATED
from transition_did.types.likelihood.refit import FittedTypes
from transition_did.types.likelihood.traits import TraitLikelihood
from transition_did.types.type_search import TypeSearch
from transition_did.types.typed_fit import TypedFit

_NO_UNITS = 1e-4
_N_PATHS, _BEAM = 8, 200


def _type_index(fit: TypedFit) -> pd.Index:
    return pd.Index(list(range(1, fit.n_types + 1)), name="type")


def selection(search: TypeSearch, chosen: int) -> pd.DataFrame:
    rows = []
    for n_types, optima in search.fits.items():
        mean_loglik, df_model = optima.runs.loglik[0], search.likelihood.n_parameters(n_types)
        rows.append(
            {
                "n_types": n_types,
                "llf": mean_loglik * search.n_units,
                "df_model": df_model,
                "aic": search.score("aic", n_types),
                "bic": search.score("bic", n_types),
                "converged": optima.runs.converged[0],
                "selected": n_types == chosen,
            }
        )
    return pd.DataFrame(rows)


def optima(search: TypeSearch, fit: TypedFit) -> pd.DataFrame:
    runs = search.fits[fit.n_types].runs
    llf, effects = runs.loglik * search.n_units, fit.effects_at(runs.tables)
    columns = {f"att_{name}": e for name, e in zip(fit.panel.reported, effects, strict=True)}
    return pd.DataFrame(
        {"llf": llf, "llf_gap": llf[0] - llf, "converged": runs.converged, **columns}
    )


def type_shares(fit: TypedFit) -> pd.DataFrame:
    weights = fit.sample_weights.by_type[:, :, 0]
    treated = weights[fit.estimator.treated_used]
    frame = pd.DataFrame({"population": weights.sum(axis=0), "treated": treated.sum(axis=0)})
    return (frame / frame.sum()).set_axis(_type_index(fit))


def posterior(fit: TypedFit) -> pd.DataFrame:
    types, panel = fit.types, fit.panel
    by_unit = types.path_posterior[panel.sample.path]
    return pd.DataFrame(by_unit, panel.units, _type_index(fit))


class _Rows(NamedTuple):
    """The rows of all fitted transition matrices."""

    arm: Array
    cell: Array
    period: Array
    history: Array  # (rows, lags)
    probability: Array  # (rows, destinations, types)
    mass: Array  # (rows, types)


def _chain_rows(types: FittedTypes, likelihood: ChainLikelihood, lags: int) -> _Rows:
    sequences, entries = likelihood.sequences, np.flatnonzero(likelihood.period >= 0)
    destination = sequences.outcomes[likelihood.example[entries], likelihood.period[entries]]
    first, row = likelihood.row_starts[1:-1], likelihood.row[entries] - 1
    probability = np.zeros((len(first), sequences.n_categories, types.n_types))
    probability[row, destination] = types.table[entries]
    counts = (likelihood.usage @ (types.weights[:, None] * types.posterior))[entries]
    example, period = likelihood.example[first], likelihood.period[first]
    history = sequences.outcomes[example[:, None], period[:, None] - np.arange(lags, 0, -1)]
    mass = sum_by(row, counts, len(first))
    return _Rows(likelihood.arm[first], sequences.cell[example], period, history, probability, mass)


def _trait_rows(types: FittedTypes, likelihood: TraitLikelihood) -> _Rows:
    moves, n_states = likelihood.transitions(types.table), len(likelihood.states)
    cell, step, origin = np.indices(moves.shape[:3]).reshape(3, -1)
    probability = np.zeros((len(cell), likelihood.sequences.n_categories, types.n_types))
    probability[:, likelihood.states] = moves.reshape(len(cell), n_states, -1)
    counts = likelihood.usage @ (types.weights[:, None] * types.posterior)
    mass = counts[likelihood.n_openings :][: len(cell) * n_states].reshape(len(cell), n_states, -1)
    arm, history = np.full(len(cell), UNTREATED), likelihood.states[origin, None]
    return _Rows(arm, likelihood.cells[cell], step + 1, history, probability, mass.sum(axis=1))


def _rows(fit: TypedFit) -> _Rows:
    types, likelihood = fit.types, fit.types.likelihood
    if isinstance(likelihood, TraitLikelihood):
        return _trait_rows(types, likelihood)
    assert isinstance(likelihood, ChainLikelihood)
    return _chain_rows(types, likelihood, fit.search.lags)


def transition_matrices(fit: TypedFit) -> pd.DataFrame:
    panel, rows = fit.panel, _rows(fit)
    order = np.lexsort([*rows.history.T[::-1], rows.period, rows.cell, rows.arm])
    rows = _Rows(*(part[order] for part in rows))
    labels = {
        "arm": [panel.arm_label(-1 if g == UNTREATED else g) for g in rows.arm],
        "cell": [panel.cell_label(cell) for cell in rows.cell],
        "period": [panel.periods[t] for t in rows.period],
        "origin": [panel.history_label(history) for history in rows.history],
    }
    if not panel.has_cells:
        del labels["cell"]
    index = pd.MultiIndex.from_frame(cross({"type": _type_index(fit)}, labels))
    probability = rows.probability / rows.probability.sum(axis=1, keepdims=True)
    table = probability.transpose(2, 0, 1).reshape(len(index), -1)
    frame = pd.DataFrame(table, index, pd.Index(panel.categories, name="destination"))
    return frame[rows.mass.T.ravel() > _NO_UNITS]


def pooled_matrices(fit: TypedFit) -> pd.DataFrame:
    """One-step transition rates by type and arm, averaged over periods, cells and cohorts.

    Both arms have the treated's mix of those, so that they differ only by the treatment.
    """
    rows, states = _rows(fit), list(fit.record.categories)
    is_treated, mass = rows.arm != UNTREATED, rows.mass
    arms = ["untreated", "treated"] if is_treated.any() else ["untreated"]
    if is_treated.any():
        stratum, first = distinct_rows([rows.cell, rows.period, *rows.history.T])
        treated, untreated = (
            sum_by(stratum, mass * arm[:, None], len(first))[stratum]
            for arm in (is_treated, ~is_treated)
        )
        mass = np.where(is_treated[:, None], mass, treated) * (untreated > _NO_UNITS)
    place = is_treated * len(states) + rows.history[:, -1]
    moves = sum_by(place, rows.probability * mass[:, None], len(arms) * len(states))
    total = moves.sum(axis=1, keepdims=True)
    rates = ratio(moves, total * (total > _NO_UNITS)).transpose(2, 0, 1)
    axes = {"type": _type_index(fit), "arm": arms, "origin": states, "destination": states}
    labels = cross(*({name: values} for name, values in axes.items()))
    return labels.assign(probability=rates.ravel())


def likeliest_paths(fit: TypedFit) -> pd.DataFrame:
    """For each type, the untreated paths that its matrices make likeliest, in the largest cell.

    They come from the model, so a saved fit holds no unit's own path.
    """
    rows = _rows(fit)
    cell = np.argmax(np.bincount(rows.cell, rows.mass.sum(axis=1)))
    rows = _Rows(*(part[(rows.arm == UNTREATED) & (rows.cell == cell)] for part in rows))
    first_period, frames = rows.period.min() - rows.history.shape[1], []
    for j, number in enumerate(_type_index(fit)):
        paths, chances = _beam_search(rows, j)
        periods = fit.panel.periods[first_period : first_period + paths.shape[1]]
        labels = cross(
            {"type": [number]},
            {"rank": np.arange(1, len(paths) + 1), "probability": chances},
            {"period": list(periods)},
        )
        frames.append(labels.assign(category=np.array(fit.panel.categories)[paths.ravel()]))
    return pd.concat(frames, ignore_index=True)


def _beam_search(rows: _Rows, j: int) -> tuple[Array, Array]:
    """The likeliest paths (paths, periods) of one type, and their probabilities."""
    opens = rows.period == rows.period.min()
    paths, chances = rows.history[opens], rows.mass[opens, j] / rows.mass[opens, j].sum()
    for period in range(rows.period.min(), rows.period.max() + 1):
        now = rows.period == period
        matches = (paths[:, None, -rows.history.shape[1] :] == rows.history[now]).all(axis=2)
        longer = chances[:, None] * (matches @ rows.probability[now, :, j])
        if not longer.any():
            break
        best = np.argsort(-longer, axis=None, kind="stable")[: min(_BEAM, np.count_nonzero(longer))]
        path, state = np.unravel_index(best, longer.shape)
        paths, chances = np.column_stack([paths[path], state]), longer[path, state]
    return paths[:_N_PATHS], chances[:_N_PATHS]
