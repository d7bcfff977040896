"""Two slips with a table of counts: a row of totals, and forgetting to name the counts."""

from __future__ import annotations

import shlex

import numpy as np

from transition_did.common.arrays import Array, distinct_rows
from transition_did.common.checks import show
from transition_did.common.notes import Notes, advice
from transition_did.design.options import Options
from transition_did.design.paths import Sections

_FEWEST_CELLS = 4
_MOST = 0.8  # of the cells; a real table lacks some rows
_ROUNDING = 0.002  # of a total, as when counts are given in thousands


def check_table(
    paths: Sections, outcome: str, categories: list[str], options: Options, notes: Notes
) -> None:
    cell, example = distinct_rows([paths.group, paths.rows.period])
    n_cells, n_categories = len(example), len(categories)
    mass = np.bincount(cell * n_categories + paths.states, paths.weights, n_cells * n_categories)
    mass = mass.reshape(n_cells, n_categories)
    if n_cells < _FEWEST_CELLS:
        return
    if options.weights is None and np.mean(np.ptp(mass, axis=1) == 0) >= _MOST:
        notes.warn(
            f"In most periods and groups, every category of {show(outcome)} has equally many rows, "
            "as in a table of counts. Each row now counts as one person. Name the column of counts "
            "in weights=, with weight_type='frequency'.",
            topic="weights",
        )
    elif (total := _total_category(mass, categories)) is not None:
        keyword = f"missing_codes={{{show(outcome)}: {show(total)}}}"
        flag = f"--missing-code {shlex.quote(f'{outcome}={total}')}"
        notes.warn(
            f"{show(total)} looks like the sum of other categories of {show(outcome)}. As a "
            f"category of its own it shrinks every share and effect. Pass {advice(keyword, flag)}.",
            topic="total",
        )


def _total_category(mass: Array, categories: list[str]) -> str | None:
    """One that holds half of every cell; or that is called a total, and is never the smaller."""
    shares = mass / mass.sum(axis=1, keepdims=True)
    for name, share in zip(categories, shares.T, strict=True):
        is_half = len(categories) > 2 and np.mean(np.abs(share - 0.5) < _ROUNDING) >= _MOST
        is_named = (
            name.strip().casefold() in ("total", "all") and (share >= shares.max(axis=1)).all()
        )
        if is_half or is_named:
            return name
    return None
