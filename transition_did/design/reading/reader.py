"""Evaluate a formula on a frame, giving codes for every unit and row."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array, distinct_rows
from transition_did.common.checks import as_term, count, listing, show, unknown
from transition_did.common.limits import MAX_CATEGORIES
from transition_did.common.notes import Notes
from transition_did.design.checks import survey_codes
from transition_did.design.formula.evaluator import Evaluator, is_missing
from transition_did.design.formula.parse import PanelFormula
from transition_did.design.formula.term import Term
from transition_did.design.options import Options
from transition_did.design.reading import timing, triple
from transition_did.design.reading.columns import Coded, Columns, encode
from transition_did.design.reading.covariates import Covariates, read_covariates
from transition_did.design.reading.grid import Grid
from transition_did.design.reading.groups import Groups, dated_by_group
from transition_did.design.reading.keywords import read_clusters, read_subgroups, read_weights
from transition_did.design.reading.regression_terms import read_regressors, settled
from transition_did.design.reading.variables import (
    check_outcome,
    has_order,
    labelled,
    merge_spellings,
)
from transition_did.design.sample.event_window import rows_carried_in, spans_of
from transition_did.design.time.calendar import as_number
from transition_did.exceptions import TransitionDiDError
from transition_did.files.wide import wide_hint

MISSING_COVARIATE = "a covariate that some rows lack"


class Stages(NamedTuple):
    """A column in which a unit may reach a value for good."""

    column: str
    codes: Array  # (rows,): -1 where missing
    names: list[str]
    numbers: dict[Any, str]  # the name that each code of a value label stands for


@dataclass(frozen=True)
class RawPanel:
    """Every unit and row of the frame, before any is dropped. Without a panel, a row is a unit."""

    grid: Grid
    outcomes: Array  # (rows,): -1 where missing
    complete: Array  # (rows,): whether the row has every value that is needed of it
    lacking: dict[str, Array]  # by column, the rows that are incomplete for want of it
    categories: list[str]
    stages: list[Stages]  # the outcome, then the column that it is derived from, if it is
    timing: timing.Timing
    covariates: Covariates
    weight: Array | None  # (rows,)
    cluster: Coded | None  # by unit
    subgroup: Array  # (units,)
    subgroup_labels: list[str]
    is_eligible: Array  # (units,)
    groups: Groups | None  # None in a panel


def _stages(column: Coded, codes: Array, names: list[str]) -> Stages:
    return Stages(column.name, codes, names, dict(zip(column.numbers or (), names, strict=False)))


def _add(lacking: dict[str, Array], more: dict[str, Array]) -> None:
    """One column may serve twice, as a covariate and as the cluster."""
    for name, rows in more.items():
        lacking[name] = rows | lacking.get(name, False)


class Reader:
    def __init__(
        self, formula: PanelFormula, data: Any, options: Options, scope: Mapping[str, Any]
    ) -> None:
        self.formula, self.table, self.options = formula, Columns(data), options
        remarks = getattr(data, "attrs", {}).get("remarks", ())
        self.notes = Notes(remarks=remarks, as_is=options.as_is)
        self._check_as_is()
        terms = [formula.outcome, *formula.treatment, *formula.covariate_factors]
        merge_spellings(self.table, self._columns_of_labels(), terms, self.notes)
        survey_codes.blank(self.table, options.missing_codes, self.notes)
        self._evaluate = Evaluator(self.table, scope, self.notes, dayfirst=options.dayfirst)
        if len(formula.panel) == 2:
            self._check_is_long(formula)
        if not formula.has_period_effects:
            formula = self._with_time_found(formula)
        keys = [self._code(term) for term in formula.panel]
        keys = keys or [encode(level) for level in self.table.panel_index()]
        self.formula, self.options = settled(formula, options, self._code, keys)
        self.has_unit, self.unit, self.time = len(keys) == 2, keys[0], keys[-1]
        self.scores: dict[str, float] = {}  # see `Names`
        self.headline = ""  # see `Names`

    def hint(self) -> str:
        """Advice to add to an error, when the unit or the time does not look like one."""
        n_units, n_periods = len(self.unit.levels), len(self.time.levels)
        if n_periods <= n_units or not self.options.panel:
            return ""
        return (
            f" There are more periods ({n_periods:,}) than units ({n_units:,}): if unit and time "
            f"are swapped, write '| {as_term(self.time.name)} + {as_term(self.unit.name)}'."
        )

    def _with_time_found(self, formula: PanelFormula) -> PanelFormula:
        """In '| id + a^b', the time is the factor that varies most within units."""
        unit = formula.panel[0]
        units = self._code(unit).codes

        def n_pairs(factor: Term) -> int:
            return len(distinct_rows([units, self._code(factor).codes])[1])

        time = max(reversed(formula.effects[0].factors), key=n_pairs)
        return replace(formula, panel=(unit, time))

    def _check_as_is(self) -> None:
        terms = [term.name for term in (self.formula.outcome, *self.formula.covariate_factors)]
        for name in self.options.as_is:
            if name not in self.table and name not in terms:
                raise unknown("column in as_is=", name, self.table.names)

    def _columns_of_labels(self) -> list[Any]:
        """Those that are read, but for the unit's: ids may differ in case alone."""
        formula, options = self.formula, self.options
        keys = [name for term in formula.panel for name in term.names]
        named = [*formula.names, options.cluster, *options.by]
        return [name for name in named if name in self.table and name not in keys]

    def read(self) -> RawPanel:
        options, notes = self.options, self.notes
        grid = self._grid()
        self._evaluate = replace(self._evaluate, grid=grid)
        self._check_codes(grid)
        when, groups = self._dates(grid)
        if options.window:
            grid = replace(grid, is_read=self._rows_read(grid, when))
            grid.check_duplicates(self.time.name, notes)

        outcome, states, categories = self._outcome(grid)
        outcomes = grid.where_read(states)
        eligible = triple.read_eligible(options, self._column, grid)
        stages = [_stages(outcome, states, categories), *self._source_stages(grid)]
        if options.absorbing:
            stages = [column._replace(codes=grid.where_read(column.codes)) for column in stages]
        covariates = self._covariates(grid, when.cohort)
        lacking = {outcome.name: outcomes < 0} | self._lacks_treatment(grid, when)
        has_outcome = ~np.any(list(lacking.values()), axis=0)
        _add(lacking, self._lacks_covariates(grid, when, covariates, has_outcome))

        cluster = self._clusters(grid, lacking)
        subgroup, subgroup_labels = read_subgroups(self.table, options.by, grid, notes)
        if options.by:
            _add(lacking, {options.by_name: grid.rows.repeat(subgroup < 0)})
        _add(lacking, {options.eligible_by: grid.rows.repeat(eligible < 0)})
        weight, lacks_weight = read_weights(self.table, options, grid, outcomes >= 0, notes)
        _add(lacking, lacks_weight)
        return RawPanel(
            grid=grid,
            outcomes=outcomes,
            complete=~np.any(list(lacking.values()), axis=0),
            lacking={name: rows for name, rows in lacking.items() if rows.any()},
            categories=categories,
            stages=stages,
            timing=when,
            covariates=covariates,
            weight=weight,
            cluster=cluster,
            subgroup=subgroup,
            subgroup_labels=subgroup_labels,
            is_eligible=eligible == 1,
            groups=groups,
        )

    def _grid(self) -> Grid:
        options, notes = self.options, self.notes
        keys = (self.unit, self.time, options.dayfirst, options.missing == "raise", notes)
        if not options.panel:
            self._check_needs_no_panel()
            return Grid.of_rows(*keys)
        grid = Grid.build(*keys)
        if not options.window:
            grid.check_duplicates(self.time.name, notes)
        grid.check_is_panel(self.time.name, notes)
        return grid

    def _dates(self, grid: Grid) -> tuple[timing.Timing, Groups | None]:
        factors = self._treatment()
        if self.options.panel:
            return self._timing(factors, grid), None
        unit = self.unit if self.has_unit else None
        is_cohort = bool(self.formula.treatment[0].argument_of("cohort"))
        has_start = self.options.start is not None
        return dated_by_group(factors, unit, grid, is_cohort, has_start, self._timing)

    def _covariates(self, grid: Grid, cohort: Array) -> Covariates:
        options = self.options
        if not options.is_regression:
            return read_covariates(self.formula, self._evaluate, grid, options)
        first_start = cohort[cohort > options.anticipation].min(initial=grid.rows.n_periods)
        first_base = first_start - 1 - options.anticipation
        return read_regressors(self.formula, self._evaluate, grid, first_base)

    def _check_codes(self, grid: Grid) -> None:
        """Refuse a survey's codes in the columns that are read, unless a term deals with them."""
        formula, options = self.formula, self.options
        weights = options.weights if options.weight_type == "sampling" else None
        plain = [Term(name, True) for name in (options.eligible, weights) if isinstance(name, str)]
        for term in (formula.outcome, *formula.treatment, *formula.covariate_factors, *plain):
            for name in term.names:
                if name not in self.table or options.missing_codes.get(name) == ():
                    continue
                labels = self.table.unapplied_labels(name)
                codes = [
                    code
                    for code in self._suspects(term, name, grid)
                    if not term.mentions(code) and not term.mentions(labels.get(code, code))
                ]
                if codes:
                    is_read = np.asarray(pd.DataFrame(self._evaluate(term)).notna().all(axis=1))
                    if (self.table[name].isin(codes).to_numpy() & is_read).any():
                        heeded = options.missing_codes.get(name, ())
                        survey_codes.refuse(name, codes, heeded, self.table, self.notes)

    def _suspects(self, term: Term, name: str, grid: Grid) -> list[Any]:
        """A covariate's labels only make cells or dummies, whatever they mean."""
        if term.argument_of("cohort"):
            return self._odd_dates(name, grid)
        is_labelled = term.name == name and self.table[name].dtype.kind == "O"
        if term in self.formula.covariate_factors and (term.is_marked("C") or is_labelled):
            return []
        return survey_codes.suspects(self.table, name, are_numbers_free=term.is_marked("C"))

    def _odd_dates(self, name: str, grid: Grid) -> list[Any]:
        """Among first treated periods, the codes that are neither a period nor a known never."""
        column = self._code(Term(name, True))
        odd = survey_codes.suspects(self.table, name, are_numbers_free=True)
        odd += [x for x in column.levels if timing.is_stray_code(x, grid) and x not in odd]
        never = timing.named_never(column, self.options.never_treated, self.notes)
        return [code for code in odd if code not in column.levels[sorted(never)]]

    def _rows_read(self, grid: Grid, when: timing.Timing) -> Array:
        """The rows of the window, and those from which an absorbing outcome is carried into it."""
        options, rows = self.options, grid.rows
        spans = spans_of(when.cohort, rows.n_periods, options)
        if not options.absorbing:
            return spans.holds(rows)
        terms = [self.formula.outcome, *self.formula.covariate_factors]
        columns = [self._evaluate(term) for term in terms]
        if options.cluster is not None:
            columns.append(self.table[options.cluster])
        lacks = [grid.arrange(is_missing(column)) for column in columns]
        lacks.extend(self._lacks_treatment(grid, when).values())
        return spans.holds(rows) | rows_carried_in(rows, spans, ~np.any(lacks, axis=0))

    def _treatment(self) -> list[Coded]:
        """The factors. A missing date means never, so one that is a missing code gets a level."""
        triple.check_is_no_factor(self.formula, self.options)
        factors = [self._code(term) for term in self.formula.treatment]
        term, dates = self.formula.treatment[0], factors[0]
        blanked = [self.table.blanked[name] for name in term.names if name in self.table.blanked]
        if term.argument_of("cohort"):
            self._fill_in_never(term.name)
        if not blanked or not term.argument_of("cohort"):
            return factors
        codes = np.where(
            np.any(blanked, axis=0) & (dates.codes < 0), len(dates.levels), dates.codes
        )
        levels = pd.Index([*dates.levels, np.nan], dtype=object)
        numbers = dates.numbers and (*dates.numbers, np.nan)
        return [replace(dates, codes=codes, levels=levels, numbers=numbers), *factors[1:]]

    def _fill_in_never(self, name: str) -> None:
        """So that a missing date also means never in other terms, such as x:C(first_treat)."""
        if name not in self.table or not (dates := self.table[name]).hasnans:
            return
        if dates.dtype.kind not in "iuf":
            self.table.retyped[name] = dates.astype(object).fillna("never")
        else:
            never = np.inf if self.options.never_treated and (dates == 0).any() else 0
            self.table.retyped[name] = dates.astype(float).fillna(never)

    def _outcome(self, grid: Grid) -> tuple[Coded, Array, list[str]]:
        """The column, each row's category, and the categories."""
        term = self.formula.outcome
        outcome = self._code(term)
        check_outcome(grid.narrowed(outcome), term.is_marked("C"), self.notes)
        codes, categories = labelled(outcome, self.notes)
        if len(categories) <= MAX_CATEGORIES:
            codes = codes.astype(np.int16)
        if has_order(outcome) and len(categories) == len(outcome.levels):
            self.scores = dict(zip(categories, self._scores(term, outcome), strict=True))
        if len(categories) == len(outcome.levels) == 2:
            flags = timing.flag_values(outcome).tolist()
            self.headline = categories[flags.index(1)] if sorted(flags) == [0, 1] else ""
        return outcome, grid.arrange(codes), categories

    def _scores(self, term: Term, outcome: Coded) -> list[float]:
        """An ordered outcome's numbers or codes; or else the ranks of its labels, from one."""
        numbers = outcome.numbers or [as_number(level) for level in outcome.levels]
        if None not in numbers:
            return [float(number or 0) for number in numbers]
        declared = self._evaluate(term).cat.categories
        return [float(declared.get_loc(level) + 1) for level in outcome.levels]

    def _clusters(self, grid: Grid, lacking: dict[str, Array]) -> Coded | None:
        """Rows without one go into ``lacking``. Cross-sections take the unit, if they name one."""
        if self.options.cluster is not None:
            cluster, lacks = read_clusters(self.table, self.options.cluster, grid)
            _add(lacking, {cluster.name: lacks})
            return cluster
        if self.has_unit and not self.options.panel:
            return replace(self.unit, codes=grid.arrange(self.unit.codes))
        return None

    def _column(self, name: str) -> Coded:
        return self._code(Term(str(self.table[name].name), is_column=True))

    def _code(self, term: Term) -> Coded:
        values = self._evaluate(term)
        if isinstance(values, pd.DataFrame):
            raise TransitionDiDError(
                f"{show(term.text)} gives {values.shape[1]} columns, as only a covariate may."
            )
        column = encode(values, term.name)
        codes = self.table.value_codes(term.name)
        if not codes or not all(str(level) in codes for level in column.levels):
            return column
        return replace(column, numbers=tuple(float(codes[str(level)]) for level in column.levels))

    def _source_stages(self, grid: Grid) -> list[Stages]:
        """The one column behind an outcome such as ``I(status == 'employed')``."""
        outcome = self.formula.outcome
        columns = [name for name in outcome.names if name in self.table]
        if len(columns) != 1 or outcome.name in self.table:
            return []
        column = self._code(Term(columns[0], is_column=True))
        if len(column.levels) > MAX_CATEGORIES:
            return []
        codes, names = labelled(column, self.notes)
        return [_stages(column, grid.arrange(codes), names)]

    def _check_is_long(self, formula: PanelFormula) -> None:
        unit, time = (term.name for term in formula.panel)
        columns = [name for name in self.table.names if isinstance(name, str)]
        if time not in self.table and (hint := wide_hint(columns, formula.names, unit, time)):
            raise TransitionDiDError(f"There is no column {show(time)}. {hint}")

    def _check_needs_no_panel(self) -> None:
        if self.options.absorbing:
            raise TransitionDiDError(
                "absorbing= carries a unit's outcome on, which needs a panel. Leave it out."
            )
        for term in self.formula.covariate_factors:
            if term.is_marked("baseline"):
                raise TransitionDiDError(
                    f"{show(term.text)} reads a unit's earlier value, which needs a panel. Write "
                    f"{as_term(term.name)} for each row's own."
                )

    def _timing(self, factors: list[Coded], grid: Grid) -> timing.Timing:
        terms, options = self.formula.treatment, self.options
        dated = any(term.argument_of("cohort") for term in terms)
        if sum([dated, options.start is not None, len(terms) > 1]) > 1:
            raise TransitionDiDError(
                "The treatment date is given twice. Use only one of start=, cohort(first_treat) "
                "and an interaction such as group:post."
            )
        if options.never_treated and not dated:
            raise TransitionDiDError(
                "never_treated= names codes of cohort(), which the formula does not use. Write the "
                "treatment as cohort(first_treat), or leave never_treated= out."
            )
        if dated:
            return timing.from_dates(factors[0], grid, options, self.notes)
        if options.start is not None:
            return timing.from_group(factors[0], grid, options, self.notes)
        when = timing.from_dummies(factors, self.formula.has_main_effects, grid, options)
        triple.note_product(self.formula, options, factors, grid, self.notes)
        return timing.with_switches(when, grid.rows, options)

    def _lacks_treatment(self, grid: Grid, when: timing.Timing) -> dict[str, Array]:
        if when.dummy is None:
            return {}
        lacks = when.dummy < 0
        if self.options.reversal == "first_switch" and self.options.panel:
            # What follows a unit's switch plays no part.
            cohort = grid.rows.repeat(when.cohort)
            lacks &= (cohort == timing.UNKNOWN) | (grid.rows.period < cohort)
        return {":".join(term.name for term in self.formula.treatment): lacks}

    def _lacks_covariates(
        self, grid: Grid, when: timing.Timing, covariates: Covariates, has_outcome: Array
    ) -> dict[str, Array]:
        """By covariate, the rows that are incomplete for want of it."""
        rows, lacks = grid.rows, np.zeros(len(grid.rows), dtype=bool)
        keeps_units = self.options.missing == "available"
        if covariates.lacks_current is not None:
            lacks = covariates.lacks_current
            if keeps_units and self.options.panel and (lost := lacks & has_outcome).any():
                self.notes.warn(
                    f"A covariate is missing in {count(int(lost.sum()), 'row')} with an outcome, "
                    f"first {grid.first(lost)}: "
                    f"{listing(covariates.causes(lost, at_base=False), 4)}. Those rows are left "
                    "out, which is biased if the outcome decides who lacks it.",
                    cause=MISSING_COVARIATE,
                )
        causes = covariates.causes(lacks, at_base=False)
        if covariates.lacks_baseline is not None:
            never_known = rows.repeat(rows.count(~covariates.lacks_baseline) == 0)
            at_base = covariates.lacks_baseline & timing.base_rows(rows, when.cohort, self.options)
            # A row that stays may hold the outcome of another cohort's comparison.
            needed = never_known if keeps_units else never_known | at_base
            _add(causes, covariates.causes(needed, at_base=True))
        return causes
