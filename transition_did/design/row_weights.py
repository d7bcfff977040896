"""Read and check the column of weights."""

from __future__ import annotations

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array
from transition_did.common.checks import count, show
from transition_did.common.notes import Notes, advice
from transition_did.design.columns import Columns, encode
from transition_did.design.grid import Grid
from transition_did.design.options import Options
from transition_did.exceptions import TransitionDiDError


def read_weights(table: Columns, options: Options, grid: Grid, has_outcome: Array) -> Array | None:
    if options.weights is None:
        return None
    weight, is_missing = map(grid.arrange, _as_numbers(table[options.weights]))
    is_excused = ~has_outcome  # Surveys give no weight to those who do not answer.
    if options.weights in table.blanked:
        is_excused |= grid.arrange(table.blanked[options.weights])
    weight[is_missing & is_excused] = 0
    problems = {
        "missing": is_missing & ~is_excused,
        "not a finite number": ~np.isfinite(weight),
        "negative": weight < 0,
    }
    counts_units = options.weight_type == "frequency"
    if counts_units:
        problems["not a whole number of units"] = (weight != np.round(weight)) | (weight > 1e12)
    for problem, is_wrong in problems.items():
        weight[is_wrong] = 0
        if (offending := is_wrong & grid.is_read).any():
            raise TransitionDiDError(
                f"The weight {show(options.weights)} is {problem} in "
                f"{count(int(offending.sum()), 'row')}, first {grid.first(offending)}. Give those "
                f"units a positive {'count' if counts_units else 'weight'}, or 0 to drop them."
            )
    if counts_units:
        grid.per_unit(
            np.where(is_missing, -1, weight.astype(np.int64)),
            f"The frequency weight {show(options.weights)} varies within a unit",
            "It must count the units that share one whole path.",
        )
    return weight


def panel_weights(
    table: Columns, options: Options, grid: Grid, has_outcome: Array, notes: Notes
) -> Array | None:
    weight, rows = read_weights(table, options, grid, has_outcome), grid.rows
    if weight is None or options.is_regression:
        return weight
    had_weight = rows.period > rows.repeat(rows.first_period(weight > 0))
    if (lapsed := had_weight & (weight == 0) & has_outcome).any():
        remedy = advice("remove those rows", f'add --query "{options.weights} > 0"')
        if options.missing != "available":
            remedy += " and pass missing='available'"
        notes.warn(
            f"The weight {show(options.weights)} falls to zero in "
            f"{count(int(lapsed.sum()), 'row')} with an outcome, first {grid.first(lapsed)}. "
            "Weights are read in the base period, so such a row still counts. If it is a "
            f"non-respondent's, {remedy}.",
            topic="weights",
        )
    return weight


def _as_numbers(column: pd.Series) -> tuple[Array, Array]:
    """A copy as floats, with NaN for text that is no number; and which values are missing."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=float, copy=True)
        return values, np.isnan(values)
    coded = encode(column)
    levels = pd.to_numeric(pd.Series(coded.levels.tolist(), dtype=object), errors="coerce")
    return coded.recode(levels.to_numpy(dtype=float, na_value=np.nan), np.nan), coded.codes < 0
