"""Read and check the eligible group of a triple difference."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.checks import as_term, show
from transition_did.common.notes import Notes
from transition_did.design.formula.parse import PanelFormula
from transition_did.design.formula.term import Term
from transition_did.design.options import Options
from transition_did.design.reading import timing
from transition_did.design.reading.columns import Coded
from transition_did.design.reading.grid import Grid
from transition_did.design.sample.paths import Paths
from transition_did.exceptions import TransitionDiDError

TRIPLE = (
    "For triple differences, give as the treatment the date at which a unit's place adopts, for "
    "its ineligible units too, and name the eligible apart, as in 'y ~ adopted | id + year' with "
    "eligible='mother'."
)


def check_is_no_factor(formula: PanelFormula, options: Options) -> None:
    name = options.eligible
    if (
        isinstance(name, str)
        and len(formula.treatment) > 1
        and Term(name, True) in formula.treatment
    ):
        raise TransitionDiDError(f"The treatment must not be a product with {name}. {TRIPLE}")


def read_eligible(options: Options, column_of: Callable[[str], Coded], grid: Grid) -> Array:
    """Each unit's 0 or 1, and -1 if it is unknown."""
    name = options.eligible
    if name is None:
        return np.ones(grid.rows.n_units, dtype=np.int8)
    column = column_of(name)
    return grid.per_unit(
        timing.as_flag(column, grid, is_treatment=False),
        f"A unit must be eligible or not throughout, but {show(name)} changes",
        "Use something fixed, such as each unit's value before treatment.",
    )


def note_product(
    formula: PanelFormula, options: Options, factors: list[Coded], grid: Grid, notes: Notes
) -> None:
    if options.eligible_by or not timing.looks_like_triple(factors, grid):
        return
    name = ":".join(term.name for term in formula.treatment)
    notes.warn(
        f"The treatment {show(name)} takes all units for which it is 0 as one control group, "
        "which is no triple difference.",
        remedy=TRIPLE,
        cause="a product that is no triple difference",
    )


def check_eligible(paths: Paths, options: Options) -> None:
    """Triple differences need the eligible and the ineligible, among the treated and elsewhere."""
    if not paths.eligible_by:
        return
    name, is_treated = show(options.eligible), paths.cohort < paths.n_periods
    if not (is_treated & ~paths.is_eligible).any():
        raise TransitionDiDError(f"The treatment is on only where {name} is. {TRIPLE}")
    if not (is_treated & paths.is_eligible).any():
        raise TransitionDiDError(f"No treated unit is eligible: {name} is 0 for all. {TRIPLE}")
    if len(np.unique(paths.is_eligible[~is_treated])) == 1 and options.control_group in (
        "auto",
        "never_treated",
    ):
        raise TransitionDiDError(
            f"{name} is the same for all the controls, but a triple difference compares the "
            "eligible with the ineligible among them too. Add such controls, or drop eligible=."
        )


def as_regression(eligible: str) -> str:
    """The remedy for triple differences with pooled periods."""
    name = as_term(eligible)
    return (
        f"Leave it out, treat only the eligible, and give each side its effects, as in 'y ~ "
        f"I(adopted * {name}) | id + year + state^year + {name}^year'. Without a panel, make the "
        f"unit a column of state and {name} together, and pass cluster='state'."
    )
