"""Covariates as cells to compare within, or as columns to balance."""

from __future__ import annotations

import datetime as dt
import itertools
import math
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array, distinct_rows
from transition_did.common.checks import as_term, count, listing, show
from transition_did.common.limits import MAX_BALANCED_COLUMNS, MAX_NUMERIC_COVARIATE_LEVELS
from transition_did.common.notes import Notes, advice
from transition_did.design.checks.survey_codes import remedy_for
from transition_did.design.formula.evaluator import Evaluator
from transition_did.design.formula.parse import PanelFormula
from transition_did.design.formula.term import Term
from transition_did.design.options import Options
from transition_did.design.reading.columns import Coded, encode
from transition_did.design.reading.grid import Grid
from transition_did.design.reading.variables import first_fraction, is_numeric, labelled
from transition_did.design.sample.regressors import Regressors
from transition_did.design.time.calendar import as_number
from transition_did.exceptions import TransitionDiDError
from transition_did.files.cells import is_number

_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}")

_FEWEST_NUMBERS = 6  # Fewer, as in 0, 1, 2 and "3 or more", are meant as categories.


@dataclass(frozen=True)
class Cells:
    """The combinations of some discrete covariates."""

    codes: Array  # (rows,): -1 where a covariate is missing
    levels: list[tuple[str, ...]]  # for each cell, texts such as "sex=f"
    names: tuple[str, ...]  # of the covariates, in that order


@dataclass(frozen=True)
class Covariates:
    """All arrays are by row. What is read in a base period is needed only there.

    ``current`` holds the cells that are read in each row, or that are fixed within units.
    """

    current: Cells | None = None
    baseline: Cells | None = None
    columns: dict[str, Array] = field(default_factory=dict)
    first_levels: tuple[str, ...] = ()  # the columns that are of some factor's first level
    lacks_current: Array | None = None
    lacks_baseline: Array | None = None
    changes: dict[str, Array] = field(default_factory=dict)  # of a regression's controls, as codes
    missing: dict[Term, Array] = field(default_factory=dict)  # the rows that lack each factor
    read_at_base: tuple[Term, ...] = ()
    regressors: Regressors | None = None  # in place of cells and columns, for a regression

    def causes(self, lacks: Array, at_base: bool) -> dict[str, Array]:
        """Which of some rows lack each covariate that is read in the base period, or each other."""
        return {
            term.name: missing & lacks
            for term, missing in self.missing.items()
            if at_base == (term in self.read_at_base) and (missing & lacks).any()
        }

    def cell_levels(self) -> list[tuple[str, ...]]:
        """Cell number ``current * n_baseline + baseline`` has both parts' levels."""
        parts = [cells.levels if cells else [()] for cells in (self.current, self.baseline)]
        return [now + then for now, then in itertools.product(*parts)]

    def cell_names(self) -> tuple[str, ...]:
        parts = filter(None, (self.current, self.baseline))
        return tuple(name for cells in parts for name in cells.names)


def read_covariates(
    formula: PanelFormula, evaluate: Evaluator, grid: Grid, options: Options
) -> Covariates:
    values, coded = read_factors(formula, evaluate)
    if not values:
        return Covariates()
    _check_trends(formula, coded, grid, evaluate.notes)
    refusals = [_why_no_cells(term, values[term], coded.get(term)) for term in values]
    if options.adjust == "cells" and any(refusals):
        raise TransitionDiDError(next(filter(None, refusals)))
    if options.adjust != "balance" and not any(refusals):
        return _as_cells(coded, grid, options, evaluate.notes)
    if options.panel and (current := [t.text for t in values if t.is_marked("current")]):
        raise TransitionDiDError(
            f"Balancing reads every covariate in the base period, so it cannot take {current[0]}. "
            "Leave out current(), make all covariates discrete, or pass adjust='regression'."
        )
    return _as_columns(formula, values, coded, grid, options, evaluate.notes)


def read_factors(
    formula: PanelFormula, evaluate: Evaluator
) -> tuple[dict[Term, pd.Series | pd.DataFrame], dict[Term, Coded]]:
    """Each factor's values, and the codes of those that may be discrete."""
    values = {term: evaluate(term) for term in formula.covariate_factors}
    coded = {
        term: encode(column, term.name)
        for term, column in values.items()
        if isinstance(column, pd.Series) and not _is_plainly_continuous(term, column)
    }
    for term, column in coded.items():
        _check_dates_are_not_text(term, column)
        _check_numbers_are_not_text(term, column, evaluate.notes)
    return values, coded


def _check_trends(
    formula: PanelFormula, coded: dict[Term, Coded], grid: Grid, notes: Notes
) -> None:
    """A number that counts the periods, times something else, is meant as a trend."""

    def counts_periods(factor: Term) -> bool:
        if factor not in coded or factor.is_marked("C") or len(coded[factor].levels) < 3:
            return False
        column = coded[factor]
        pairs = distinct_rows([grid.rows.period, grid.arrange(column.codes)])[1]
        return (is_numeric(column) or _is_date(column)) and len(pairs) == grid.rows.n_periods

    for product in formula.covariates:
        others = [factor for factor in product if len(product) == 1 or not counts_periods(factor)]
        if 0 < len(others) < len(product):
            levels = "^".join(as_term(factor.name) for factor in others)
            time = next(factor.name for factor in product if factor not in others)
            notes.refuse(
                time,
                f"{':'.join(factor.text for factor in product)} looks like a trend, but units "
                f"would be compared within its values, as with {levels}^{as_term(time)} effects.",
                f"For a linear trend, add {levels}[{as_term(time)}] after the bar instead.",
            )


def _is_plainly_continuous(term: Term, column: pd.Series) -> bool:
    """Its first rows settle it, which spares coding a million distinct values."""
    is_float = isinstance(column.dtype, np.dtype) and column.dtype.kind == "f"
    many = is_float and column.iloc[:2000].nunique() > MAX_NUMERIC_COVARIATE_LEVELS
    return many and not term.is_marked("C")


def _is_date(column: Coded) -> bool:
    """Whether it holds dates, periods or durations."""
    kinds = ("date", "datetime", "datetime64", "period", "timedelta", "timedelta64")
    is_dated = column.levels.dtype.kind in "mM" or pd.api.types.infer_dtype(column.levels) in kinds
    return is_dated and not column.is_categorical


def _days(levels: pd.Index) -> Array:
    """Dates as days since 1970, periods as their number since then, and durations as days."""
    values = levels.tolist()
    if isinstance(values[0], pd.Period):
        return np.array([period.ordinal for period in values], dtype=float)
    if isinstance(values[0], dt.timedelta):
        return np.array([duration / dt.timedelta(days=1) for duration in values])
    elapsed = pd.to_datetime(values, utc=True) - pd.Timestamp("1970-01-01", tz="UTC")
    return np.asarray(elapsed / pd.Timedelta(days=1))


def _check_dates_are_not_text(term: Term, column: Coded) -> None:
    many = len(column.levels) > MAX_NUMERIC_COVARIATE_LEVELS and not term.is_marked("C")
    if many and all(isinstance(x, str) and _DATE.match(x) for x in column.levels):
        raise TransitionDiDError(
            f"The covariate {show(term.name)} holds dates as text, such as "
            f"{show(column.levels[0])}. Write pd.to_datetime({as_term(term.name)}) to use it as a "
            f"quantity, or C({as_term(term.name)}) if each date is a category."
        )


def _check_numbers_are_not_text(term: Term, column: Coded, notes: Notes) -> None:
    """One word, such as "<18", makes a column text, and then each age would get a dummy."""
    if term.is_marked("C") or column.levels.dtype.kind != "O":
        return
    words = [x for x in column.levels if as_number(x) is None and not is_number(str(x))]
    name, n_numbers = as_term(term.name), len(column.levels) - len(words)
    are_many = n_numbers > MAX_NUMERIC_COVARIATE_LEVELS
    if column.is_categorical and not (words and are_many):  # It is meant as categories.
        return
    if words and n_numbers >= max(_FEWEST_NUMBERS, 2 * len(words)):
        notes.refuse(
            term.name,
            f"The covariate {show(term.name)} holds {listing(words, 4)} among numbers, so each of "
            "its values would be a category.",
            f"Replace that by a number, or pass {remedy_for(term.name, words)}.",
        )
    elif not words and are_many and not is_numeric(column):
        notes.refuse(
            term.name,
            f"The covariate {show(term.name)} holds numbers as text, such as "
            f"{show(column.levels[0])}, so each of its values would be a category.",
            f"For a quantity, make it numeric, as with pd.to_numeric({name}).",
        )


def _why_no_cells(term: Term, values: pd.Series | pd.DataFrame, coded: Coded | None) -> str:
    how = advice("with pd.qcut(x, 4)", "with a term such as I(x > 40)")
    remedy = (
        f"To make cells, bin it first, for instance {how}, or wrap it in C() if each "
        "value is a category. Or pass adjust='balance' or adjust='regression'."
    )
    if coded is not None:
        is_quantity = is_numeric(coded) or _is_date(coded)
        many = is_quantity and len(coded.levels) > MAX_NUMERIC_COVARIATE_LEVELS
        fraction = len(coded.levels) > 2 and first_fraction(coded) is not None
        if term.is_marked("C") or not (many or fraction):
            return ""
    example = show(next(value for value in values.to_numpy().ravel() if pd.notna(value)))
    return (
        f"The covariate {show(term.name)} looks continuous, with values such as {example}. {remedy}"
    )


def _as_cells(coded: dict[Term, Coded], grid: Grid, options: Options, notes: Notes) -> Covariates:
    read = {term: labelled(column, notes) for term, column in coded.items()}
    codes = {term: grid.arrange(part[0]) for term, part in read.items()}

    def combine(terms: list[Term]) -> Cells | None:
        if not terms:
            return None
        cell, example = distinct_rows([codes[term] for term in terms])
        cell[np.any([codes[term] < 0 for term in terms], axis=0)] = -1
        levels = [
            tuple(f"{term.name}={read[term][1][codes[term][row]]}" for term in terms)
            if cell[row] >= 0
            else ()
            for row in example
        ]
        return Cells(cell.astype(np.int32), levels, tuple(term.name for term in terms))

    def is_read_at_base(term: Term) -> bool:
        """One that every row of a unit has alike may be read anywhere, which is faster."""
        if term.is_marked("current") or not options.panel:
            return False
        is_fixed = codes[term].min() >= 0 and not grid.rows.varies(codes[term]).any()
        return term.is_marked("baseline") or not is_fixed

    at_base = [term for term in coded if is_read_at_base(term)]
    current = combine([term for term in coded if term not in at_base])
    baseline = combine(at_base)
    return Covariates(
        current=current,
        baseline=baseline,
        lacks_current=current.codes < 0 if current else None,
        lacks_baseline=baseline.codes < 0 if baseline else None,
        missing={term: codes[term] < 0 for term in coded},
        read_at_base=tuple(at_base),
    )


def _as_columns(
    formula: PanelFormula,
    values: dict[Term, pd.Series | pd.DataFrame],
    coded: dict[Term, Coded],
    grid: Grid,
    options: Options,
    notes: Notes,
) -> Covariates:
    """Every level gets a dummy, so that each shows in the balance table. The span is the same."""
    blocks: dict[Term, dict[str, Array]] = {}
    missing: dict[Term, Array] = {}
    # missing="drop" asks for complete units, unless a term says that its base period will do.
    at_base = [t for t in values if options.missing == "available" or t.is_marked("baseline")]
    lacking = {is_at_base: np.zeros(len(grid.rows), dtype=bool) for is_at_base in (False, True)}
    for term, column in values.items():
        blocks[term], missing[term] = factor_columns(term, column, coded.get(term), grid, notes)
        lacking[term in at_base] |= missing[term]
    sizes = [math.prod(len(blocks[factor]) for factor in term) for term in formula.covariates]
    check_width(sum(sizes), ":".join(f.name for f in formula.covariates[int(np.argmax(sizes))]))
    first_dummies = {next(iter(block)) for block in blocks.values() if are_dummies(block)}
    columns, first_levels = {}, []
    for product in formula.covariates:
        for parts in itertools.product(*(blocks[factor].items() for factor in product)):
            names, (first, *others) = zip(*parts, strict=True)
            columns[":".join(names)] = math.prod(others, start=first)
            if first_dummies.intersection(names):
                first_levels.append(":".join(names))
    return Covariates(
        columns=columns,
        first_levels=tuple(first_levels),
        lacks_current=lacking[False],
        lacks_baseline=lacking[True],
        missing=missing,
        read_at_base=tuple(at_base),
    )


def factor_columns(
    term: Term, values: pd.Series | pd.DataFrame, coded: Coded | None, grid: Grid, notes: Notes
) -> tuple[dict[str, Array], Array]:
    """A factor's columns by name, and the rows in which it is missing."""
    if coded is not None and _is_date(coded) and len(coded.levels) and not term.is_marked("C"):
        coded = replace(coded, levels=pd.Index(_days(coded.levels)))
    is_flag = coded is not None and pd.api.types.infer_dtype(coded.levels) == "boolean"
    if coded is not None and (term.is_marked("C") or not (is_numeric(coded) or is_flag)):
        check_width(len(coded.levels), term.name)
        codes, levels = labelled(coded, notes)
        codes = grid.arrange(codes)
        dummies = {f"{term.name}={x}": (codes == k).astype(np.int8) for k, x in enumerate(levels)}
        return dummies, codes < 0
    if coded is not None:
        matrix = coded.recode(coded.levels.to_numpy(dtype=float), np.nan)[:, None]
    else:
        matrix = values.to_numpy(dtype=float, na_value=np.nan).reshape(len(values), -1)
    matrix = grid.arrange(matrix)
    if not grid.is_read.all():
        matrix = np.where(np.isinf(matrix) & ~np.reshape(grid.is_read, (-1, 1)), np.nan, matrix)
    if (infinite := np.asarray(np.isinf(matrix).any(axis=1))).any():
        raise TransitionDiDError(
            f"The covariate {show(term.name)} is infinite in {count(int(infinite.sum()), 'row')}, "
            f"first {grid.first(infinite)}. Correct those values; for a log of zero, use np.log1p."
        )
    suffixes = [f"[{i + 1}]" for i in range(matrix.shape[1])] if matrix.shape[1] > 1 else [""]
    columns = {term.name + suffix: matrix[:, i] for i, suffix in enumerate(suffixes)}
    return columns, np.asarray(np.isnan(matrix).any(axis=1))


def are_dummies(block: dict[str, Array]) -> bool:
    """Of what `factor_columns` gives."""
    return any(column.dtype == np.int8 for column in block.values())


def check_width(n_columns: int, largest: str) -> None:
    if n_columns > MAX_BALANCED_COLUMNS:
        raise TransitionDiDError(
            f"The covariates make {n_columns:,} columns, most from {show(largest)}, and "
            f"the limit is {MAX_BALANCED_COLUMNS}. Group its values, make it numeric, or add it "
            "after the bar as a fixed effect."
        )
