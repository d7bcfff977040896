"""How alike the treated and their controls are: by history, transitions and covariates."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array, distinct_rows, ratio, sum_by
from transition_did.common.weights import CONTROL, TREATED
from transition_did.estimators.tally.matching import HistoryMatching
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.balance_checks import effective_size, implied_weights
from transition_did.fitting.replay import Fit
from transition_did.inference.estimates import cross


def overlap(fit: Fit) -> pd.DataFrame:
    panel, strata = fit.panel, fit.tallied.strata
    mass = fit.tallied.tally.plain(fit.sample_weights.by_type[:, :, 0]).sum(axis=2)
    post = [c for c in strata.contrasts if c.is_post]
    controls_change = len({(c.cohort, c.controls) for c in post}) > len({c.cohort for c in post})
    sample_changes = strata.paths.cells_vary or not strata.paths.rows.is_full or controls_change
    is_first = np.array([c.period == c.cohort for c in strata.contrasts])[strata.contrast]
    rows = np.flatnonzero(strata.is_post if sample_changes else is_first)
    contrasts = [strata.contrasts[c] for c in strata.contrast[rows]]
    labels = {
        "cohort": [panel.periods[c.cohort] for c in contrasts],
        "period": [panel.periods[c.period] for c in contrasts],
        "cell": [panel.cell_label(cell) for cell in strata.cell[rows]],
        "history": [panel.history_label(strata.history(s)) for s in rows.tolist()],
    }
    if not strata.is_eligible.all():
        labels["eligible"] = strata.is_eligible[rows].tolist()
    if not panel.has_cells:
        del labels["cell"]
    by_type = [fit.type_axis] if fit.record.types else []
    treated, control = mass[rows, TREATED].ravel(), mass[rows, CONTROL].ravel()
    return cross(labels, *by_type).assign(treated=treated, control=control)


def balance(fit: Fit) -> pd.DataFrame:
    panel = fit.panel
    if not panel.names.covariates:
        raise TransitionDiDError(
            "There are no covariates to show the balance of. Add them to the formula, as in "
            "'y ~ treat + age | id + year'."
        )
    implied = dict(implied_weights(fit.tallied, fit.sample_weights))
    compared = [c for c, weights in implied.items() if weights.any()]
    if not compared:
        raise TransitionDiDError("No treated unit has usable controls, so nothing is balanced.")
    first_treated = {fit.record.contrasts[c].cohort: c for c in reversed(compared)}
    frames = [
        _balance_of(fit, c, implied[c]).assign(cohort=panel.periods[cohort])
        for cohort, c in sorted(first_treated.items())
    ]
    frame = pd.concat(frames, ignore_index=True)
    return frame if len(frames) > 1 else frame.drop(columns="cohort")


def _columns(fit: Fit, c: int) -> tuple[list[str], Array]:
    """The covariates of a contrast's members. Cells become a dummy for each level."""
    panel, strata = fit.panel, fit.tallied.strata
    members, columns = strata.members[c], strata.paths.at_base[strata.contrasts[c].cohort].columns
    if columns is not None:
        return list(panel.column_names), columns[members.path]
    cells = [panel.cell_levels[cell] for cell in strata.cell[strata.contrast == c]]
    names = list(dict.fromkeys(level for levels in zip(*cells, strict=True) for level in levels))
    dummies = np.array([[name in levels for name in names] for levels in cells], dtype=float)
    return names, dummies[members.stratum]


def _balance_of(fit: Fit, c: int, implied: Array) -> pd.DataFrame:
    strata = fit.tallied.strata
    members, (names, columns) = strata.members[c], _columns(fit, c)
    is_eligible = strata.is_eligible[strata.first[c] + members.stratum]
    raw = strata.paths.weights[members.path] * strata.base_weight(c) * is_eligible

    def moments(weights: Array) -> tuple[Array, Array]:
        mean = np.average(columns, axis=0, weights=weights)
        return mean, np.average((columns - mean) ** 2, axis=0, weights=weights)

    treated, treated_variance = moments(implied * members.treated)
    control, control_variance = moments(raw * ~members.treated)
    weighted = implied * ~members.treated
    control_weighted = moments(weighted)[0]
    deviation = np.sqrt((treated_variance + control_variance) / 2) * (np.ptp(columns, axis=0) > 0)
    effective = effective_size(weighted, fit.panel.sample.effective_units[members.path])
    return pd.DataFrame(
        {
            "covariate": names,
            "treated": treated,
            "control": control,
            "control_weighted": control_weighted,
            "std_diff_before": ratio(treated - control, deviation, 0.0),
            "std_diff_after": ratio(treated - control_weighted, deviation, 0.0),
            "effective_controls": effective,
        }
    )


def transition_rates(fit: Fit) -> pd.DataFrame:
    """The weighted shares that go from each history to each category, by arm and period."""
    panel, paths = fit.panel, fit.panel.paths
    lags = cast(HistoryMatching, fit.tallied).lags
    first_period = lags if lags < paths.n_periods else 1
    frames = []
    for period in range(first_period, paths.n_periods):
        recent = paths.outcomes[:, max(period - lags, 0) : period + 1]
        seen = np.flatnonzero((recent >= 0).all(axis=1))
        is_treated = paths.cohort[seen] - panel.options.anticipation <= period
        arm = np.where(is_treated & (paths.cohort[seen] < paths.n_periods), paths.cohort[seen], -1)
        cell = paths.cells_in(period)[seen]
        row, example = distinct_rows([arm, cell, *recent[seen, :-1].T])
        moved = np.eye(paths.n_categories)[recent[seen, -1]] * paths.weights[seen, None]
        mass = sum_by(row, moved, len(example))
        origins = [panel.history_label(history) for history in recent[seen[example], :-1]]
        labels = {"arm": arm[example], "cell": cell[example], "period": period, "origin": origins}
        index = pd.MultiIndex.from_frame(pd.DataFrame(labels))
        frames.append(pd.DataFrame(mass / mass.sum(axis=1, keepdims=True), index))
    rates = pd.concat(frames).sort_index(level=["arm", "cell", "period"], sort_remaining=False)
    names = {"arm": panel.arm_label, "cell": panel.cell_label, "period": panel.periods.__getitem__}
    for level, name_of in names.items():
        rates = rates.rename(name_of, level=level)
    rates.columns = pd.Index(panel.categories, name="destination")
    return rates if panel.has_cells else rates.droplevel("cell")
