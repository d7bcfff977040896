"""A study's figures, its table for an article, and its page. All are in the unit of its text."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.fit_record import FitRecord
from transition_did.inference.estimates import to_draw
from transition_did.report import figures
from transition_did.report.labels import choose
from transition_did.report.page import Page
from transition_did.report.tables.summary import Summary, frame_table
from transition_did.report.text import renamed
from transition_did.results.base_results import Results
from transition_did.studies.brackets import subgroup_brackets
from transition_did.studies.rule import DID, TI
from transition_did.studies.tables.table_columns import Layout, method_columns, tidy
from transition_did.studies.tables.table_rows import ComparisonTable
from transition_did.studies.text.study_summary import StudyTable
from transition_did.studies.text.study_text import StudyText, plain_categories

_SHARES = ["estimate", "conf_low", "conf_high", "band_low", "band_high", "total_margin"]


@dataclass(frozen=True)
class Report:
    fits: Mapping[str, Results]
    bracket: pd.DataFrame
    text: StudyText
    category: str | None = None  # to show alone
    labels: Mapping[str, str] | None = None

    @property
    def _first(self) -> Results:
        return self.fits[self.text.in_bracket[0]]

    @property
    def _members(self) -> dict[str, Results]:
        return {self.text.label(name): self.fits[name] for name in self.text.in_bracket}

    @property
    def _names(self) -> dict[str, str]:
        return plain_categories(self._first.record, self.text.scale) | dict(self.labels or {})

    def _shown(self, frame: pd.DataFrame, factor: int | None = None) -> pd.DataFrame:
        factor = factor or self.text.unit.factor
        frame = renamed(choose(frame, self.category), self._names)
        return frame.assign(**{name: factor * frame[name] for name in _SHARES if name in frame})

    def _style(self, fits: Mapping[str, Results], ax: Any = None, **more: Any) -> figures.Style:
        looks = {name: fit.record.method.key for name, fit in fits.items()}
        quantity, has_errors = f"Effect, in {self.text.unit.brief}", self._first.record.resampling.n
        return figures.Style(ax, looks=looks, quantity=quantity, has_errors=has_errors > 0, **more)

    def overall(self, ax: Any = None) -> figures.Figure:
        fits = self._members
        for name, fit in self.fits.items():
            if name not in self.text.in_bracket:
                fits[f"[{self.text.label(name)}]"] = fit
        frame = tidy({name: fit.aggregate(scale=self.text.scale) for name, fit in fits.items()})
        bracket = self.text.unit.factor * self.bracket.rename(self._names)
        style = self._style(fits, ax, bracket=bracket)
        return figures.effects(self._shown(frame), style)

    def _event_studies(self) -> figures.Figure:
        fits = self._members
        frame = tidy({name: fit.event_study(scale=self.text.scale) for name, fit in fits.items()})
        return figures.effects(self._shown(frame), self._style(fits))

    def _by_subgroup(self, fit: Results) -> figures.Figure:
        frame = fit.event_study(scale=self.text.scale, by_subgroup=True).to_frame()
        return figures.effects(self._shown(frame), self._style({}))

    def _descriptives(self) -> figures.Figure:
        return figures.descriptives(self._shown(self.text.description, 1), figures.Style())

    def _counterfactuals(self) -> figures.Figure:
        """Members match slightly different units, so each one's effect is taken off one line."""
        fits = self._members
        observed = self._first.counterfactual().params.xs("observed", level="series")
        lines = {(next(iter(fits)), "observed"): observed}
        for name, fit in fits.items():
            lines[name, "counterfactual"] = observed - fit.event_study().params.reindex(
                observed.index
            )
        frame = pd.concat(lines, names=["method", "series"]).reset_index(name="estimate")
        return figures.counterfactuals(self._shown(frame, 1), self._style(fits), in_percent=True)

    def _bias(self, frame: pd.DataFrame) -> figures.Figure:
        style = figures.Style(quantity="Contribution, in percentage points")
        return figures.bias(self._shown(frame), style)

    def article_table(self, digits: int, **chosen: Any) -> Summary:
        """Every fit in a column. ``chosen`` are further fields of `Layout`."""
        text = self.text
        layout = Layout(
            category=self.category,
            digits=digits,
            static=False,
            warnings=False,
            names=self._names,
            scale=text.scale,
            factor=text.unit.factor,
            unit=text.unit.name,
            **chosen,
        )
        fits = {text.label(name): fit for name, fit in self.fits.items()}
        table = ComparisonTable(method_columns(fits, layout), layout)
        return table.summary(self.bracket, spanned=self._members)

    def _subgroup_table(self) -> Summary:
        brackets = subgroup_brackets(list(self._members.values()), self.text.scale)
        unit, by = self.text.unit, self._first.record.subgroup_name
        digits = unit.digits_for(brackets)
        rows = [
            (
                self._names.get(category, category),
                label,
                unit.span(low, high, digits),
                unit.span(conf_low, conf_high, digits),
            )
            for (label, category), low, high, conf_low, conf_high in brackets.itertuples()
        ]
        frame = pd.DataFrame(rows, columns=["", f"{by} ", "Bracket", "95% interval"])
        return Summary([frame_table(f"Effects by {by}, in {unit.name}", frame, 2)])

    def page(self) -> str:
        return self.build_page({}).html()

    def build_page(self, provenance: Mapping[str, str], keeps_figures: bool = False) -> Page:
        """``keeps_figures`` also makes files of the two main figures."""
        text, record = self.text, self._first.record
        outcome = self._names.get(record.outcome, record.outcome_label or record.outcome)
        page = Page(f"Study of {outcome}", {**provenance, **how_fitted(record)})
        table = StudyTable(self.fits, self.bracket, text).build()
        page.add("Answer", Summary([table], text.warnings, text.reasons, text.effects))
        self._draw_figures(page, keeps_figures)
        page.add("Details", *text.details)
        if record.subgroup_name:
            with suppress(TransitionDiDError):  # The warnings say why no subgroup has an estimate.
                page.add("Tables", self._subgroup_table())
        page.add("Tables", self.article_table(text.unit.digits_for(self.bracket) + 1))
        page.add("Lesser warnings", *text.other_warnings or ["There are none."])
        return page

    def _draw_figures(self, page: Page, keeps_figures: bool) -> None:
        draw, by = partial(page.draw, "Figures"), self._first.record.subgroup_name
        overall, dynamic = ("study", "comparison") if keeps_figures else ("", "")
        if self.text.description is not None:
            draw("The data: raw shares and units, by arm and event time", self._descriptives)
        caption = "The bracket and the models; those in square brackets are not in it"
        draw(caption, self.overall, overall)
        draw("Event studies of the models in the bracket", self._event_studies, dynamic)
        draw("Observed shares, and each model's shares without treatment", self._counterfactuals)
        for name, fit in self._members.items() if by else ():
            draw(f"By {by}: {name}", partial(self._by_subgroup, fit))
        if {TI, DID} <= set(self.fits) and self.text.scale == "absolute":
            with suppress(TransitionDiDError):  # Not every design has one.
                terms = to_draw(self.fits[TI].bias_decomposition(), 0.05)
                did = "DiD from the last period" if self.fits[DID].record.is_pooled else "DiD"
                caption = f"{did} minus matching on the last outcome, by that outcome"
                draw(caption, partial(self._bias, terms))


def how_fitted(record: FitRecord) -> dict[str, str]:
    """What a report says under its title, so that the fit can be repeated."""
    facts = {name: record.facts[name] for name in ("Formula", "Inference")}
    return facts | {"Seed": str(record.resampling.seed)}
