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
from transition_did.common.checks import as_term, count, show
from transition_did.common.limits import MAX_BALANCED_COLUMNS, MAX_NUMERIC_COVARIATE_LEVELS
from transition_did.common.notes import Notes, advice
from transition_did.design.columns import Coded, encode
from transition_did.design.formula.evaluator import Evaluator
from transition_did.design.formula.parse import PanelFormula
from transition_did.design.formula.term import Term
from transition_did.design.grid import Grid
from transition_did.design.options import Adjust
from transition_did.design.regressors import Regressors
from transition_did.design.variables import first_fraction, is_numeric, labelled
from transition_did.exceptions import TransitionDiDError

_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}")


@dataclass(frozen=True)
class Cells:
    """The combinations of some discrete covariates."""

    codes: Array  # (rows,): -1 where a covariate is missing
    levels: list[tuple[str, ...]]  # for each cell, texts such as "sex=f"


@dataclass(frozen=True)
class Covariates:
    """All arrays are by row. A row that lacks a ``baseline()`` matters only in a base period."""

    current: Cells | None = None
    baseline: Cells | None = None
    columns: dict[str, Array] = field(default_factory=dict)
    lacks_current: Array | None = None
    lacks_baseline: Array | None = None
    each_current: dict[str, Array] = field(default_factory=dict)  # the codes of each covariate
    missing: dict[Term, Array] = field(default_factory=dict)  # the rows that lack each factor
    regressors: Regressors | None = None  # in place of cells and columns, for a regression

    def needed_only_where_read(self) -> Covariates:
        """Balancing reads every covariate as it does a ``baseline()``."""
        if not self.columns or self.lacks_current is None or self.lacks_baseline is None:
            return self
        lacks = self.lacks_current | self.lacks_baseline
        return replace(self, lacks_current=None, lacks_baseline=lacks)

    def causes(self, lacks: Array, at_base: bool) -> dict[str, Array]:
        """Which of some rows lack each covariate that is read in the base period, or each other."""
        all_at_base = self.lacks_current is None
        return {
            term.name: missing & lacks
            for term, missing in self.missing.items()
            if at_base == (all_at_base or term.is_marked("baseline")) and (missing & lacks).any()
        }

    def cell_levels(self) -> list[tuple[str, ...]]:
        """Cell number ``current * n_baseline + baseline`` has both parts' levels."""
        parts = [cells.levels if cells else [()] for cells in (self.current, self.baseline)]
        return [now + then for now, then in itertools.product(*parts)]


def read_covariates(
    formula: PanelFormula, evaluate: Evaluator, grid: Grid, adjust: Adjust
) -> Covariates:
    values, coded = read_factors(formula, evaluate)
    if not values:
        return Covariates()
    _note_trends(formula, coded, grid, evaluate.notes)
    refusals = [_why_no_cells(term, values[term], coded.get(term)) for term in values]
    if adjust == "cells" and any(refusals):
        raise TransitionDiDError(next(filter(None, refusals)))
    if adjust == "balance" or any(refusals):
        return _as_columns(formula, values, coded, grid, evaluate.notes)
    return _as_cells(coded, grid, evaluate.notes)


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
    return values, coded


def _note_trends(formula: PanelFormula, coded: dict[Term, Coded], grid: Grid, notes: Notes) -> None:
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
            time = as_term(formula.panel[-1].name if formula.panel else "time")
            notes.warn(
                f"{':'.join(factor.text for factor in product)} looks like a trend, but units are "
                f"compared within its values, as with {levels}^{time} effects. For a linear "
                f"trend, add {levels}[{time}] after the bar instead.",
                topic="trend",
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


def _as_cells(coded: dict[Term, Coded], grid: Grid, notes: Notes) -> Covariates:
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
        return Cells(cell.astype(np.int32), levels)

    at_base = [term for term in coded if term.is_marked("baseline")]
    current, baseline = combine([term for term in coded if term not in at_base]), combine(at_base)
    return Covariates(
        current=current,
        baseline=baseline,
        lacks_current=current.codes < 0 if current else None,
        lacks_baseline=baseline.codes < 0 if baseline else None,
        missing={term: codes[term] < 0 for term in coded},
        each_current={term.name: codes[term] for term in coded if term not in at_base},
    )


def _as_columns(
    formula: PanelFormula,
    values: dict[Term, pd.Series | pd.DataFrame],
    coded: dict[Term, Coded],
    grid: Grid,
    notes: Notes,
) -> Covariates:
    """Every level gets a dummy, so that each shows in the balance table. The span is the same."""
    blocks: dict[Term, dict[str, Array]] = {}
    missing: dict[Term, Array] = {}
    lacking = {at_base: np.zeros(len(grid.rows), dtype=bool) for at_base in (False, True)}
    for term, column in values.items():
        blocks[term], missing[term] = factor_columns(term, column, coded.get(term), grid, notes)
        lacking[term.is_marked("baseline")] |= missing[term]
    sizes = [math.prod(len(blocks[factor]) for factor in term) for term in formula.covariates]
    check_width(sum(sizes), ":".join(f.name for f in formula.covariates[int(np.argmax(sizes))]))
    columns = {
        ":".join(name for name, _ in parts): math.prod((c for _, c in parts[1:]), start=parts[0][1])
        for term in formula.covariates
        for parts in itertools.product(*(blocks[factor].items() for factor in term))
    }
    return Covariates(
        columns=columns, lacks_current=lacking[False], lacks_baseline=lacking[True], missing=missing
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


def check_width(n_columns: int, largest: str) -> None:
    if n_columns > MAX_BALANCED_COLUMNS:
        raise TransitionDiDError(
            f"The covariates make {n_columns:,} columns, most from {show(largest)}, and "
            f"the limit is {MAX_BALANCED_COLUMNS}. Group its values, make it numeric, or add it "
            "after the bar as a fixed effect."
        )
