"""From a panel to a bracket of estimates and its reasons, in one call."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import pandas as pd

from transition_did.common.checks import count, one_of, unknown
from transition_did.common.notes import Notes, advice, quiet
from transition_did.common.parallel import Runner
from transition_did.common.writing import as_path, replacing
from transition_did.exceptions import EstimationWarning, TransitionDiDError
from transition_did.inference.choice import as_seed, make_replicates
from transition_did.models.panel_design import PanelDesign
from transition_did.report.notebook import ShownAsSummary
from transition_did.results.base_results import Results, pretest_pvalue
from transition_did.results.saved_names import STUDY_TEXT
from transition_did.studies.comparison import Comparison
from transition_did.studies.findings import Findings, points
from transition_did.studies.lineup import TI, Lineup, Maker, Selection, checked_models
from transition_did.studies.table_columns import pvalue_text
from transition_did.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from transition_did.report.summary import Summary

_FIT_OPTIONS = ("n_boot", "seed", "n_jobs", "progress", "inference")


def study(
    design: PanelDesign | str,
    data: Any = None,
    selection: Selection = "unknown",
    *,
    models: Mapping[str, Maker] | None = None,
    category: str | None = None,
    **options: Any,
) -> Study:
    """Fit the models that suit how the treated were picked, and bracket their estimates.

    Parameters
    ----------
    design, data
        A `PanelDesign`; or a formula and a data frame.
    selection
        How the treated were picked: for their ``"outcomes"``, as by a rule of eligibility; for
        who or where they are, as ``"groups"``; or in a way that is ``"unknown"``.
    models
        Names, and functions from a design to a model, to show beside the bracket.
    category
        The category that the sentences explain. By default it is the first, or a flag's yes.
    options
        Those of `TransitionIndependence.fit`, and with a formula those of
        `PanelDesign.from_formula`. With few treated clusters, ``inference`` is the jackknife.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> list(td.study("lfs ~ treat | id + month", data, n_boot=99).bracket())
    ['low', 'high', 'conf_low', 'conf_high']
    """
    if isinstance(design, PanelDesign) and isinstance(data, str):
        data, selection = None, one_of("selection", data, get_args(Selection))
    one_of("selection", selection, get_args(Selection))
    design, options = _design_and_options(design, data, options)
    reported = design.panel.reported
    if category is None:
        headline = design.panel.names.headline
        category = headline if headline in reported else next(iter(reported))
    category = str(category)
    if category not in reported:
        raise unknown("category", category, reported)
    others = {} if models is None or models == {} else checked_models(design, models)

    members, runner = Lineup(design, options), Runner(1, options.get("progress", "auto"))
    with quiet(), runner.bar("Study"):
        members.fit_all(selection, others)
        bracket = Comparison({name: members.fits[name] for name in members.in_bracket}).bracket()
        found = Findings(members, bracket, category)
        ranked, other_warnings = found.warnings()
        reasons = [
            *found.subgroups(),
            *found.disagreement(),
            *members.choices,
            *found.assumptions(),
        ]
        text = StudyText(
            category=category,
            in_bracket=members.in_bracket,
            effects=[*design.panel.alerts, *found.effects()],
            reasons=[*reasons, *found.breakdown(), *found.sample()],
            warnings=ranked,
            other_warnings=other_warnings,
        )
    for warning in ranked:
        Notes().warn(warning, EstimationWarning)
    return Study(Comparison(members.fits), text)


def _design_and_options(
    design: Any, data: Any, options: dict[str, Any]
) -> tuple[PanelDesign, dict[str, Any]]:
    """Bad options are refused here, or each model would be left out for them."""
    of_design = list(inspect.signature(PanelDesign.from_formula).parameters)[2:]
    valid = [*_FIT_OPTIONS, *of_design * isinstance(design, str)]
    for name in options:
        if name not in valid:
            raise unknown("option", name, ["selection", "models", "category", *valid])
    if isinstance(design, str):
        keywords = {name: options.pop(name) for name in of_design if name in options}
        design = PanelDesign.from_formula(design, data, **keywords)
    elif not isinstance(design, PanelDesign) or data is not None:
        raise TransitionDiDError(
            "study takes a PanelDesign, or a formula and its data, as in "
            "td.study('y ~ treat | id + year', data)."
        )
    options["seed"] = as_seed(options.get("seed", 0))  # One number, so that all share their draws.
    inference, n_boot = options.get("inference", "bootstrap"), options.get("n_boot", 999)
    make_replicates(design.panel.sample, inference, n_boot, options["seed"])
    Runner(options.get("n_jobs"))
    return design, options


class StudyText(NamedTuple):
    """What a study says, beside its fits."""

    category: str
    in_bracket: list[str]
    effects: list[str]
    reasons: list[str]
    warnings: list[str]  # those that could change the conclusion, the gravest first
    other_warnings: list[str]


class Study(ShownAsSummary):
    """The outcome of `study`.

    Attributes
    ----------
    findings : list of str
        Plain sentences, the most important first.
    fits : dict
        Every model's results by name, in the bracket or beside it.
    in_bracket : list of str
        The names of those that the bracket spans.
    comparison : Comparison
        All the fits side by side, for tables and differences. Its bracket is the study's.
    warnings : list of str
        Every warning of the fits. The findings give only those that could change the conclusion.
    """

    def __init__(self, comparison: Comparison, text: StudyText) -> None:
        self.comparison, self._text = comparison, text
        self.fits: dict[str, Results] = comparison.fits
        self.in_bracket = list(text.in_bracket)
        comparison._spanned = text.in_bracket  # noqa: SLF001
        self.warnings = [*text.warnings, *text.other_warnings]
        self.findings = [*text.effects, *text.warnings, *text.reasons, *self._count_of_others]
        self._record = next(iter(self.fits.values())).record

    @property
    def _count_of_others(self) -> list[str]:
        n_others = len(self._text.other_warnings)
        report = advice("The full report", "The report of --out")
        return [f"{report} lists {count(n_others, 'further warning')}."] * bool(n_others)

    def bracket(self, alpha: float = 0.05) -> pd.DataFrame:
        """By category, the lowest and highest estimate in the bracket, and its interval.

        It is no bound. It covers the effect if one member's assumption holds, or if two err on
        opposite sides.
        """
        return self.comparison.bracket(alpha)

    def summary(self) -> Summary:
        """The findings, around a table of the bracket and of each method's estimate."""
        from transition_did.report.summary import Summary

        text = self._text
        summary = Summary([self._table()], text.warnings, text.reasons, text.effects)
        summary.add_extra_txt(self._count_of_others)
        return summary

    def _table(self) -> Any:
        from transition_did.report.content import Row
        from transition_did.report.table import Table

        bracket, category = self.bracket(), self._text.category

        def span(low: float, high: float) -> str:
            ends = dict.fromkeys(points(end, bracket) for end in (low, high))
            return "" if pd.isna(low) else " to ".join(ends)

        inside, outside = list[Row](), list[Row]()
        for name, fit in self.fits.items():
            own = fit.aggregate().to_frame().set_index("category").loc[category]
            cells = span(own.estimate, own.estimate), span(own.conf_low, own.conf_high)
            row = Row((name, *cells, pvalue_text(pretest_pvalue(fit))))
            (inside if name in self.in_bracket else outside).append(row)
        spans = [
            Row((str(name), span(own.low, own.high), span(own.conf_low, own.conf_high), ""))
            for name, own in bracket.iterrows()
        ]
        parts = {"Bracket": spans, f"In the bracket: {category}": inside, "For reference": outside}
        sections = [[Row((title,), "heading"), *rows] for title, rows in parts.items() if rows]
        header = ["", "Effect", "95% interval", "Pre-test p"]
        return Table("Effects on the treated, in percentage points", header, sections, 1)

    def plot(
        self,
        category: str | None = None,
        ax: Any = None,
        *,
        labels: Mapping[str, str] | None = None,
    ) -> Figure:
        """Draw each method's overall effect over the bracket: by default, for every category."""
        from transition_did.report import figures
        from transition_did.report.text import renamed

        names = {
            name: name if name in self.in_bracket else f"{name} (for reference)"
            for name in self.fits
        }
        frame = self.comparison.to_frame().replace({"method": names})
        looks = {names[name]: fit.record.method.key for name, fit in self.fits.items()}
        shown = {str(old): str(new) for old, new in (labels or {}).items()}
        bracket, outcome = self.bracket().rename(shown), self._record.outcome_label
        style = figures.Style(ax, looks=looks, outcome=outcome, bracket=bracket)
        return figures.effects(renamed(figures.choose(frame, category), shown), style)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the findings, figures, tables and every warning as one self-contained page."""
        target = as_path(path)
        with quiet():
            content = report_page(self, self.summary())
        with replacing(target) as file:
            file.write(content.encode())

    def save(self, path: str | os.PathLike[str], *, unit_data: bool = False) -> None:
        """Write the study to a file that `load` opens. It holds the fits as `Results.save` does."""
        text = dict(zip(STUDY_TEXT, self._text, strict=True))
        self.comparison._save(path, unit_data, "Study", text=text)  # noqa: SLF001

    def __repr__(self) -> str:
        return self.summary().as_text()


def report_page(found: Study, summary: Summary, reword: Callable[[str], str] = str) -> str:
    """``reword`` is applied to the warnings, for a reader who does not use Python."""
    from transition_did.report import page

    comparison, record = found.comparison, next(iter(found.fits.values())).record
    figures: dict[str, Callable[[], Any]] = {
        "Event studies": comparison.plot,
        "Observed and counterfactual shares": comparison.plot_counterfactuals,
    }
    if TI in found.fits and record.ineligible is None:
        caption = "DiD minus TI, by the state in the base period"
        figures[caption] = lambda: found.fits[TI].bias_decomposition().plot()
    summary.extra_txt = None  # It counts the warnings that this page lists.
    tables = [comparison.summary(bracket=True, static=False, warnings=False)]
    if record.subgroup_name:
        with suppress(TransitionDiDError):  # The warnings say why no subgroup has an estimate.
            for name, fit in found.fits.items():
                tables.append(Comparison({name: fit}).summary(by_subgroup=True, compact=True))
    sections = {
        "Findings": [summary.as_html(), page.drawn("The bracket and the methods", found.plot)],
        "Over time": [page.drawn(caption, draw) for caption, draw in figures.items()],
        "Table": [table.as_html() for table in tables],
        "Warnings": [
            page.paragraph(reword(note)) for note in found.warnings or ["There are none."]
        ],
    }
    facts = {"Inference": record.facts["Inference"], "Package": f"transition_did {__version__}"}
    return page.document(f"Study of {record.facts['Formula']}", sections, facts)
