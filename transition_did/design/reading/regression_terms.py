"""Read the terms of a regression, and restate them for the models that take no slopes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array, distinct_rows
from transition_did.common.checks import as_term, show
from transition_did.design.formula.evaluator import Evaluator
from transition_did.design.formula.parse import PanelFormula, Product
from transition_did.design.formula.term import Term
from transition_did.design.options import Options
from transition_did.design.reading import triple
from transition_did.design.reading.columns import Coded, encode
from transition_did.design.reading.covariates import (
    Covariates,
    are_dummies,
    check_width,
    factor_columns,
    read_factors,
)
from transition_did.design.reading.grid import Grid
from transition_did.design.sample.regressors import Effect, Regressors, Slopes
from transition_did.exceptions import TransitionDiDError


def settled(
    formula: PanelFormula, options: Options, code: Callable[[Term], Coded], keys: list[Coded]
) -> tuple[PanelFormula, Options]:
    """Tell a moderator from 'group*post', and see whether the formula asks for a regression."""
    first = formula.right[0]
    if options.reversal == "spells" and options.adjust in ("cells", "balance"):
        raise TransitionDiDError(
            "reversal='spells' fits a regression, so it does not go with "
            f"adjust={options.adjust!r}. Leave that out, or pass reversal='censor'."
        )
    if first != formula.treatment and _is_a_treatment(first[0], options, code, keys):
        formula = formula.with_first_as_treatment()
    asking = [effect.name for effect in formula.effects]
    if len(formula.treatment) == 1:
        asking += [f"{first[0].text}:{product[0].text}" for product in formula.moderators]
    if asking and options.adjust not in ("auto", "regression"):
        raise TransitionDiDError(
            f"{asking[0]} is a term of a regression, so it does not go with "
            f"adjust={options.adjust!r}. Pass adjust='regression', or leave the term out."
        )
    if asking or options.reversal == "spells":
        options = replace(options, adjust="regression")
    formula.check(options.is_regression)
    if options.is_regression and options.eligible_by:
        raise TransitionDiDError(
            f"eligible= does not go with a regression. {triple.as_regression(options.eligible_by)}"
        )
    return formula, options


def _is_a_treatment(
    term: Term, options: Options, code: Callable[[Term], Coded], keys: list[Coded]
) -> bool:
    """A group flag is fixed within units, and a post flag within periods. A treatment is not."""
    if term.argument_of("cohort") or options.start is not None:
        return True
    if len(keys) < 2:
        return False
    flag, unit, time = code(term).codes, keys[0].codes, keys[1].codes
    is_known = (flag >= 0) & (unit >= 0) & (time >= 0)
    flag, unit, time = flag[is_known], unit[is_known], time[is_known]

    def n_distinct(*codes: Array) -> int:
        return len(distinct_rows(codes)[1])

    units_return = options.panel or n_distinct(unit, time) > 1.1 * n_distinct(unit)
    switches = n_distinct(unit, flag) > n_distinct(unit)
    return units_return and switches and n_distinct(time, flag) > n_distinct(time)


def read_regressors(
    formula: PanelFormula, evaluate: Evaluator, grid: Grid, first_base: int
) -> Covariates:
    """``baseline(x)`` is a unit's value in the first base period, when nobody is treated yet."""
    values, coded = read_factors(formula, evaluate)
    blocks, missing = {}, {}
    for term, column in values.items():
        block, lacks = factor_columns(term, column, coded.get(term), grid, evaluate.notes)
        if term.is_marked("baseline"):
            row = _baseline_rows(grid, lacks, first_base)
            block, lacks = {name: part[row] for name, part in block.items()}, row < 0
        blocks[term], missing[term] = block, lacks

    effects = []
    needed = {Term(f.name, True): missing[f] for term in formula.covariates for f in term}
    for effect in formula.effects:
        codes = {f: grid.arrange(encode(evaluate(f), f.name).codes) for f in effect.factors}
        needed |= {factor: part < 0 for factor, part in codes.items()}
        is_unit = len(formula.panel) == 2 and effect.factors == formula.panel[:1]
        level = distinct_rows(codes.values())[0].astype(np.int32)
        slopes = {f: _slope_of(f, formula, evaluate, grid) for f in effect.slopes}
        needed |= {factor: np.isnan(slope) for factor, slope in slopes.items()}
        effects.append(Effect(effect.name, level, tuple(slopes.values()), is_unit))

    controls = _slopes(formula.covariates, blocks, len(grid.rows))
    moderators = _slopes(formula.moderators, blocks, len(grid.rows))
    for factor in {factor for product in formula.moderators for factor in product}:
        moderators.values[missing[factor]] = np.nan
    traits = _slopes(_fixed_parts(formula, blocks, missing, grid), blocks, len(grid.rows))
    position = grid.arrange(np.arange(len(evaluate.table), dtype=np.int32))
    regressors = Regressors(
        controls, moderators, traits, tuple(effects), formula.has_period_effects, position
    )
    in_controls = dict.fromkeys(factor for term in formula.covariates for factor in term)
    changes = {f.name: _changes(blocks[f], missing[f], grid) for f in in_controls}
    return Covariates(
        lacks_current=np.any(list(needed.values()), axis=0) if needed else None,
        changes={name: codes for name, codes in changes.items() if codes is not None},
        missing=needed,
        regressors=regressors,
    )


def _slope_of(term: Term, formula: PanelFormula, evaluate: Evaluator, grid: Grid) -> Array:
    """(rows,). The time column stands for elapsed time, however it is spelled."""
    if term.name == formula.panel[-1].name:
        return np.array(grid.timeline.times, dtype=float)[grid.rows.period]
    values = evaluate(term)
    if isinstance(values, pd.DataFrame) or values.dtype.kind not in "biuf":
        raise TransitionDiDError(
            f"A slope in square brackets must be one column of numbers, and {show(term.text)} is "
            f"not. For an effect of each of its values, write a^{term.text}."
        )
    return grid.arrange(values.to_numpy(dtype=float, na_value=np.nan))


def _fixed_parts(
    formula: PanelFormula,
    blocks: dict[Term, dict[str, Array]],
    missing: dict[Term, Array],
    grid: Grid,
) -> tuple[Product, ...]:
    """Of each product, the factors that are fixed within units, if it also has others."""

    @cache
    def is_fixed(factor: Term) -> bool:
        changes = _changes(blocks[factor], missing[factor], grid)
        return changes is not None and not grid.rows.varies(changes).any()

    products = [product for product in formula.covariates if len(product) > 1]
    parts = {product: tuple(filter(is_fixed, product)) for product in products}
    return tuple(dict.fromkeys(part for whole, part in parts.items() if 0 < len(part) < len(whole)))


def _baseline_rows(grid: Grid, lacks: Array, first_base: int) -> Array:
    """(rows,): the unit's last row with a value up to that period, or its first; else -1."""
    rows = grid.rows
    latest = rows.last_period(~lacks & (rows.period <= first_base))
    return rows.repeat(rows.row_at(np.where(latest >= 0, latest, rows.first_period(~lacks))))


def _slopes(products: tuple[Product, ...], blocks: dict[Term, dict[str, Array]], n: int) -> Slopes:
    """A factor's first level comes last, so that it is the one to be dropped as redundant."""
    if not products:
        return Slopes.none(n)
    sizes = [math.prod(len(blocks[factor]) for factor in product) for product in products]
    labels = [":".join(factor.name for factor in product) for product in products]
    check_width(sum(sizes), labels[int(np.argmax(sizes))])
    values, names = np.empty((n, sum(sizes))), list[str]()
    for product in products:
        parts = [_first_level_last(blocks[factor]) for factor in product]
        for combination in itertools.product(*parts):
            values[:, len(names)] = math.prod(column for _, column in combination)
            names.append(":".join(name for name, _ in combination))
    return Slopes(values, tuple(names), tuple(np.repeat(labels, sizes).tolist()))


def _first_level_last(block: dict[str, Array]) -> list[tuple[str, Array]]:
    first, *others = block.items()
    return [*others, first] if are_dummies(block) else [first, *others]


def _changes(block: dict[str, Array], lacks: Array, grid: Grid) -> Array | None:
    """Codes that change where a factor does. None for one that no treatment can move."""
    rows = grid.rows
    if rows.lengths.max() == 1 or all(_is_by_period(part, grid) for part in block.values()):
        return None
    known = np.flatnonzero(~lacks)
    changes = np.any([np.diff(part[known]) != 0 for part in block.values()], axis=0)
    codes = np.full(len(rows), -1, dtype=np.int32)
    codes[known] = np.cumsum(np.append(False, changes))[: len(known)]
    return codes


def _is_by_period(values: Array, grid: Grid) -> bool:
    by_period = np.zeros(grid.rows.n_periods, dtype=values.dtype)
    by_period[grid.rows.period] = values
    return bool((by_period[grid.rows.period] == values).all())


def without_slopes(formula: PanelFormula, time: str) -> PanelFormula:
    """The formula for a model that compares each cohort and period by itself.

    That lets anything differ by cohort and period. So ``region^year`` becomes the covariate
    ``C(region)``, and ``x:C(year)`` becomes ``x``.
    """
    remedy = "Fit TWFEDiD, NonlinearDiD or CoDiD with base='pooled', or leave the term out."
    given = {time, *(term.name for term in formula.treatment)}
    covariates = []
    for product in formula.covariates:
        if len(product) > 1 and any(f.name == time and not f.is_marked("C") for f in product):
            term = ":".join(factor.text for factor in product)
            raise TransitionDiDError(f"Only a regression has the trend {term}. {remedy}")
        covariates.append(tuple(factor for factor in product if factor.name not in given))
    for effect in formula.effects:
        places = [factor for factor in effect.factors if factor.name != time]
        if effect.slopes:
            raise TransitionDiDError(f"Only a regression has the trend {effect.name}. {remedy}")
        if len(places) == len(effect.factors):
            raise TransitionDiDError(
                f"Only a regression has the fixed effect {show(effect.name)}. {remedy} To compare "
                f"within its values, write {effect.name}^{time}."
            )
        covariates.append(tuple(Term(f"C({_spelled(place)})", False) for place in places))
    right = dict.fromkeys([formula.treatment, *filter(None, covariates)])
    return replace(formula, right=tuple(right), effects=())


def _spelled(term: Term) -> str:
    return as_term(term.text) if term.is_column else term.text
