"""The rows of a comparison's table: the effects, the static regressions, and what each fit is."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from transition_did.common.checks import show
from transition_did.common.notes import Note, as_note
from transition_did.fitting import averages
from transition_did.fitting.fit_record import FitRecord
from transition_did.fitting.scales import OTHER_SCALES
from transition_did.inference.choice import kind_of
from transition_did.inference.estimates import Estimates
from transition_did.report import text
from transition_did.report.labels import choose
from transition_did.report.tables.summary import Summary
from transition_did.report.tables.table import Row, Table
from transition_did.studies.tables.table_columns import (
    Column,
    Layout,
    facts_of_types,
    notes_on_likelihoods,
    tidy,
)

_STARS = (0.1, 0.05, 0.01)
_NEARLY_NORMAL = 100  # degrees of freedom
_CELL = 12  # the characters of text on one line of a column
_BASE, _NO_ERROR = "(base)", "(n/a)"
_EFFECTS, _BEFORE = "Fixed effects", "Periods before treatment"
_IN_A_COMPACT_TABLE = ("Divisor of the error", "Degrees of freedom", "Observations")


class ComparisonTable:
    """Builds one summary. A section that has something to explain adds to its notes."""

    def __init__(self, columns: Mapping[str, Column], layout: Layout) -> None:
        self.columns, self.layout = columns, layout
        self.records = {name: column.record for name, column in columns.items()}
        self.overall = tidy({name: column.overall for name, column in columns.items()})
        self.has_errors = any(record.resampling.n for record in self.records.values())
        self.has_one_outcome = len({record.outcome for record in self.records.values()}) == 1
        self.some_pool = any(record.is_pooled for record in self.records.values())
        is_plain = layout.window is None and layout.scale == "absolute"
        self.has_static = layout.static and is_plain and not layout.compact
        self.categories = self._categories_by_row()
        self.notes: list[str] = []

    def summary(self, bracket: pd.DataFrame | None, spanned: Collection[str] = ()) -> Summary:
        """The overall effects with their specification, then a table by period for each category.

        ``spanned`` names the columns in the ``bracket``, if not all are.
        """
        layout = self.layout
        self._explain_errors()
        sections = [self._outcomes(), self._effects()]
        if self.has_static:
            sections += self._static_regressions()
        if bracket is not None:
            sections.append(self._bracket(bracket, spanned))
        if not layout.compact:
            sections += self._shares()
        sections.append(self._facts())
        tables = [self._table("Effects on the treated, by method", "", sections, layout.truth)]
        if layout.by_period or layout.pre_periods:
            tables += self._by_period()

        warnings: list[str] = []
        if layout.warnings and not layout.compact:
            warnings = self._attributed(lambda column: column.warnings)
        notes = [" ".join(dict.fromkeys(self.notes))] if self.notes else []
        return Summary(tables, warnings, notes, self._attributed(lambda c: c.record.alerts))

    def _categories_by_row(self) -> dict[str, list[str]]:
        """Each row's label, and the categories in it. Different 0/1 outcomes share a row."""
        layout, overall = self.layout, self.overall
        categories = list(choose(overall, layout.category)["category"].unique())
        is_flag = overall.groupby("method")["category"].transform("size") == 1
        flags = [name for name in categories if name not in set(overall["category"][~is_flag])]
        if len(flags) < 2 or layout.truth is not None:  # The truth has one cell in a row.
            return {layout.name(name): [name] for name in categories}
        others = {layout.name(name): [name] for name in categories if name not in flags}
        return {"Outcome = 1": flags} | others

    def _by_row(self, frame: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
        groups = [(row, frame[frame["category"].isin(of)]) for row, of in self.categories.items()]
        return [(row, group) for row, group in groups if len(group)]

    def _table(self, title: str, stub: str, sections: list[list[Row]], truth: Any = None) -> Table:
        header = [stub, *self.columns]
        numbers = ["", *(f"({i})" for i in range(1, len(header)))]
        if truth is not None:
            header.append("Truth")
            numbers.append("")
        return Table(title, header, sections, above=numbers, is_centred=True)

    def _numbers_of(self, names: Collection[str]) -> str:
        """Such as "(1), (3)"."""
        return ", ".join(f"({i})" for i, name in enumerate(self.columns, 1) if name in names)

    def _attributed(self, notes_of: Callable[[Column], Sequence[str]]) -> list[str]:
        """Each note once, with the columns that it concerns unless it concerns all."""
        owners: dict[Note, list[str]] = {}
        for name, column in self.columns.items():
            for note in dict.fromkeys(notes_of(column)):
                owners.setdefault(as_note(note), []).append(name)
        return [
            self._renamed(note if len(names) == len(self.columns) else note.about(", ".join(names)))
            for note, names in owners.items()
        ]

    def _renamed(self, note: Note) -> Note:
        """With the categories under the names that the table gives them."""
        names = {show(old): show(new) for old, new in self.layout.names.items()}
        quoted = "|".join(map(re.escape, names)) or "(?!)"
        return note.reworded(re.sub(quoted, lambda found: names[found[0]], note.statement))

    # Estimates

    def _estimates(self, label: str, frame: pd.DataFrame, last: Sequence[str] = ()) -> list[Row]:
        """A row of estimates, and one of their errors if they have any."""
        found = {row.method: self._cells(row) for row in frame.itertuples()}
        estimates, errors = zip(*(found.get(name, ("", "")) for name in self.columns), strict=True)
        rows = [Row((label, *estimates, *last))]
        return [*rows, Row(("", *errors))] if any(errors) else rows

    def _cells(self, row: Any) -> tuple[str, str]:
        number = self.layout.number
        if getattr(row, "event_time", 0) < 0 and row.estimate == 0 and row.std_error == 0:
            self.notes.append(f"{_BASE} marks a period whose estimate is zero by construction.")
            return _BASE, ""
        if not self.has_errors or pd.isna(row.estimate):
            return number(row.estimate), ""
        if pd.isna(row.std_error):
            self.notes.append(
                f"{_NO_ERROR} marks an estimate that has no standard error. It is not tested, and "
                "may or may not differ from zero."
            )
            return number(row.estimate), _NO_ERROR
        n_stars = sum(row.p_value < limit for limit in _STARS) if self.layout.stars else 0
        return number(row.estimate) + "*" * n_stars, f"({number(row.std_error)})"

    def _explain_errors(self) -> None:
        if self.overall["std_error"].isna().all():
            return
        kinds = {kind_of(record.resampling.method).label for record in self.records.values()}
        self.notes.append(
            f"{' or '.join(sorted(kinds)).capitalize()} standard errors in parentheses."
        )
        overall = [column.overall for column in self.columns.values()]
        # The jackknife's explanation points to rows that a large sample does not have.
        has_rows = any(any(_reference_law(estimates).values()) for estimates in overall)
        draws = [estimates.parts.draws for estimates in overall]
        draws = [part for part in draws if has_rows or not part.kind.leaves_one_out]
        explanations = [sentence for part in draws for sentence in part.explanation]
        self.notes += explanations
        if explanations and any(part.kind.leaves_one_out for part in draws):
            self.notes.append("Those shown are the overall effect's.")
        if self.layout.stars:
            self.notes.append("* p<0.1, ** p<0.05, *** p<0.01.")

    def _effects(self) -> list[Row]:
        layout, rows = self.layout, []
        truth = {} if layout.truth is None else {str(k): v for k, v in layout.truth.items()}
        for label, group in self._by_row(self.overall):
            category = group["category"].iloc[0]
            true_cell = [layout.number(truth[category])] if category in truth else []
            rows += self._estimates(label, group, true_cell)
        return _headed(self._effects_heading(), rows)

    def _effects_heading(self) -> str:
        layout = self.layout
        heading = "Overall effect" if layout.unit else "Overall ATT"
        if layout.window is not None:
            times = [
                record.contrasts[c].period - record.contrasts[c].cohort
                for record in self.records.values()
                for c in record.average("simple", layout.window).chosen
            ]
            heading += f", event times {min(times)} to {max(times)}"
        return heading + self._unit()

    def _unit(self) -> str:
        if self.layout.unit:
            return f", in {self.layout.unit}"
        if self.layout.scale == "mean":
            return ", on the mean"
        scale = OTHER_SCALES.get(self.layout.scale)
        return f", {scale.title}" if scale else ""

    def _by_period(self) -> list[Table]:
        layout, studies = self.layout, {}
        window = (None if layout.pre_periods else 0, None)
        for name, record in self.records.items():
            average = averages.event_study(record.contrasts, window, None)
            studies[name] = record.effects(average, "Event study", layout.scale)
        tables = []
        for label, frame in self._by_row(tidy(studies)):
            before: list[Row] = []
            after: list[Row] = []
            for time, group in frame.groupby("event_time"):
                (before if time < 0 else after).extend(self._estimates(str(time), group))
            sections = [_headed("Before treatment", before), _headed("After treatment", after)]
            title = f"ATT by event time: {label}{self._unit()}"
            tables.append(self._table(title, "Event time", sections if before else [after]))
        return tables

    def _static_regressions(self) -> list[list[Row]]:
        by_title: dict[str, dict[str, FitRecord]] = {}
        for name, record in self.records.items():
            if record.has_static:
                by_title.setdefault(record.static_title, {})[name] = record
        if by_title:
            self._explain_static()
        return [_headed(title, self._coefficients(records)) for title, records in by_title.items()]

    def _coefficients(self, records: Mapping[str, FitRecord]) -> list[Row]:
        """Each category's coefficient, and under it the moderators' and the R-squared."""
        treatment = tidy({name: record.static_coefficient() for name, record in records.items()})
        products: dict[str, dict[str, Estimates]] = {}
        for name, record in records.items():
            for term, estimates in record.moderators().items():
                products.setdefault(term, {})[name] = estimates
        rsquared = [
            records[name].static_rsquared if name in records else {} for name in self.columns
        ]
        rows = []
        for label, group in self._by_row(treatment):
            rows += self._estimates(label, group)
            for term, frame in zip(products, map(tidy, products.values()), strict=True):
                of_row = frame[frame["category"].isin(self.categories[label])]
                rows += self._estimates(f"  {self.layout.term(term, ':')}", of_row)
            rows += self._values("  R\N{SUPERSCRIPT TWO}", label, rsquared)
        counts = [record.counts for record in self.records.values()]
        n_rows = [f"{c.static_rows:,}" if c.static_rows not in (0, c.rows) else "" for c in counts]
        rows.append(Row(("  Its observations", *n_rows)))
        return [row for row in rows if any(row.cells[1:])]

    def _explain_static(self) -> None:
        are_stacked = [record.is_stacked for record in self.records.values() if record.has_static]
        said = "The overall ATT averages the event study"
        if not all(are_stacked):
            said += "; the static TWFE coefficient is that of the regression on one treatment dummy"
        self.notes.append(f"{said}.")
        if any(are_stacked):
            self.notes.append(
                "The stacked regression sets each cohort against its own controls, in all periods "
                "after treatment against all before."
            )
        if any(record.moderators() for record in self.records.values()):
            self.notes.append(
                "Products with the treatment enter the static regression alone, whose first "
                "coefficient is then the effect where they are zero."
            )
        with_terms = [name for name, r in self.records.items() if r.has_static and r.is_regression]
        if from_a_base := [name for name in with_terms if not self.records[name].is_pooled]:
            self.notes.append(
                f"In {self._numbers_of(from_a_base)}, only the static regression has the fixed "
                "effects, and slopes for any covariates."
            )

    def _bracket(self, bracket: pd.DataFrame, spanned: Collection[str]) -> list[Row]:
        number, rows = self.layout.number, []
        for category, limits in bracket.iterrows():
            if self.layout.category not in (None, category):
                continue
            estimates = f"[{number(limits.low)}, {number(limits.high)}]"
            rows.append(Row((self.layout.name(category), estimates), "span"))
            if pd.notna(limits.conf_low):
                interval = f"({number(limits.conf_low)}, {number(limits.conf_high)})"
                rows.append(Row(("", interval), "span"))
        has_interval = bracket["conf_low"].notna().any()
        covering = "Its 95% interval, in parentheses," if has_interval else "It"
        self.notes.append(
            "The bracket runs from the lowest to the highest of the methods' estimates. "
            f"{covering} covers the effect if any one model's assumption holds."
        )
        if 0 < len(spanned) < len(self.columns):
            self.notes.append(f"The bracket spans only {self._numbers_of(spanned)}.")
        return _headed("Bracket across methods", rows)

    # What each column is

    def _outcomes(self) -> list[Row]:
        names = map(self._outcome_name, self.records.values())
        return [] if self.has_one_outcome else [Row(("Outcome", *names))]

    def _outcome_name(self, record: FitRecord) -> str:
        return self.layout.names.get(record.outcome, record.outcome_label or record.outcome)

    def _shares(self) -> list[list[Row]]:
        records = list(self.records.values())
        period = "their last untreated period" if self.some_pool else "the base period"
        period += ", in percent" if self.layout.factor == 100 else ""
        what = "Mean" if self.layout.scale == "mean" else "Share"
        records = [r.of_the_mean if self.layout.scale == "mean" else r for r in records]
        sections = {f"{what} of the treated in {period}": [r.baseline for r in records]}
        if not self.has_one_outcome:
            sections = {"Mean in the whole sample": [r.means for r in records]} | sections
        return [
            _headed(heading, [r for row in self.categories for r in self._values(row, row, shares)])
            for heading, shares in sections.items()
        ]

    def _values(self, label: str, row: str, by_column: Sequence[Mapping[str, float]]) -> list[Row]:
        """One number for each column, from the category that it has in a row. None, no row."""
        cells = []
        for by_category in by_column:
            values = [by_category[name] for name in self.categories[row] if name in by_category]
            cells.append(self.layout.number(values[0]) if values and pd.notna(values[0]) else "")
        return [Row((label, *cells))] if any(cells) else []

    def _facts(self) -> list[Row]:
        by_column = list(map(self._facts_of, self.columns.values()))
        names = dict.fromkeys(name for facts in by_column for name in facts)
        rows = []
        for name in _IN_A_COMPACT_TABLE if self.layout.compact else names:
            values = [facts.get(name, "") for facts in by_column]
            if name == "Covariates":
                rows += self._controls(name, [r.terms.covariates for r in self.records.values()])
            elif name == _EFFECTS:
                rows += self._controls(name, list(map(self._effects_of, self.records.values())))
            elif any(values):
                rows += self._fact(name, values)
        if not self.layout.compact:
            self.notes += [remark for column in self.columns.values() for remark in column.remarks]
            self.notes += notes_on_likelihoods(self.records.values())
        return rows

    def _facts_of(self, column: Column) -> dict[str, str]:
        record, counts = column.record, column.record.counts
        return {
            **_reference_law(column.overall),
            "Assumption": record.method.brief,
            **self._specification(record),
            "Observations": f"{counts.rows:,}",
            "Units": f"{counts.units:,}" if counts.units < counts.rows else "",
            "Treated units used": f"{counts.treated:,}",
            "Effective controls": counts.effective_controls,
            "Clusters": f"{counts.clusters:,}",
            **facts_of_types(record.types),
            **column.last_rows,
        }

    def _specification(self, record: FitRecord) -> dict[str, str]:
        """Where one column states its effects or its pooling, so do all to which they apply."""
        records = self.records.values()
        stated = {row: "" for other in records for row in other.specification}
        stated |= record.specification
        stated["Outcome"] = self._outcome_name(record) if self.has_one_outcome else ""
        stated["Weights"] = self.layout.term(stated["Weights"]) or "none"
        stated["Cluster variable"] = self.layout.term(stated["Cluster variable"])
        has_base = record.reference is not None and record.method.key != "gap"
        if self.some_pool and has_base:
            stated[_BEFORE] = "last"
        return stated

    def _effects_of(self, record: FitRecord) -> tuple[str, ...]:
        """A plain static regression states its own only beside a column that has others."""
        if record.is_pooled:
            return record.terms.effects
        has_regression = self.has_static and record.has_static and not record.is_stacked
        some_differ = self.some_pool or any(r.is_regression for r in self.records.values())
        return (
            (record.terms.static_effects or ("two-way",)) if has_regression and some_differ else ()
        )

    def _fact(self, name: str, values: list[str]) -> list[Row]:
        """A cell for each column; but text that would crowd the columns runs across them, once."""
        if len(set(values)) == 1 and len(values[0]) > _CELL and not text.is_number(values[0]):
            return [Row((name, values[0]), "span")]
        if all(map(_fits_a_cell, values)):
            return [Row((name, *values))]
        rows: list[Row] = []
        for value in dict.fromkeys(filter(None, values)):
            owners = [n for n, other in zip(self.columns, values, strict=True) if other == value]
            rows.append(Row(("" if rows else name, f"{self._numbers_of(owners)}: {value}"), "span"))
        return rows

    def _controls(self, name: str, by_column: list[tuple[str, ...]]) -> list[Row]:
        """Short lists stand in their cells. Long ones become rows of "Yes", one for each set of
        terms that the same columns have.
        """
        sign, lacking = ("^", "") if name == _EFFECTS else ("", "none")
        lists = [[self.layout.term(term, sign) for term in terms] for terms in by_column]
        cells = [", ".join(terms) or lacking for terms in lists]
        if all(len(cell) <= _CELL for cell in cells):
            return [Row((name, *cells))] if any(cells) else []
        sets: dict[tuple[str, ...], list[str]] = {}
        for term in dict.fromkeys(term for terms in lists for term in terms):
            answers = tuple("Yes" if term in terms else "No" for terms in lists)
            sets.setdefault(answers, []).append(term)
        rows, n_long = [Row((name,), "heading")], 0
        for answers, terms in sets.items():
            label = ", ".join(terms)
            if len(label) > 2 * _CELL:
                n_long += 1
                self.notes.append(f"{name}, set {n_long}: {label}.")
                label = f"Set {n_long}"
            rows.append(Row((f"  {label}", *answers)))
        return rows


def _headed(heading: str, rows: list[Row]) -> list[Row]:
    return [Row((heading,), "heading"), *rows] if rows else []


def _fits_a_cell(value: str) -> bool:
    has_short_words = all(len(word) <= _CELL for word in value.split())
    return text.is_number(value) or (has_short_words and len(value) <= 2 * _CELL)


def _reference_law(overall: Estimates) -> dict[str, str]:
    """The rows that lead from an error to its p-value, where the normal law would not."""
    draws = overall.parts.draws
    df, excess = draws.correction.df[0], draws.correction.excess[0]
    is_small = np.isfinite(draws.errors).any() and (df < _NEARLY_NORMAL or excess > 1.005)
    return {
        "Divisor of the error": f"{excess:.3f}" if is_small and draws.kind.leaves_one_out else "",
        "Degrees of freedom": f"{df:,.1f}".removesuffix(".0") if is_small else "",
    }
