"""The folder that ``--out`` fills."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from transition_did.common.checks import count, period_text, show
from transition_did.common.writing import replace_together
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.averages import Scale
from transition_did.inference.estimates import Estimates
from transition_did.models import MODELS
from transition_did.report import text
from transition_did.report.page import Page
from transition_did.report.tables.summary import Summary
from transition_did.results.base_results import Results
from transition_did.studies.comparison import compare
from transition_did.studies.placebo import PlaceboStudy
from transition_did.studies.study import Study, report_of
from transition_did.studies.tables.table_columns import labels_in
from transition_did.studies.text.study_report import how_fitted

_TABLES = ("effects.csv", "event_study.csv", "subgroups.csv", "comparison.tex", "comparison.docx")
_STUDY_FIGURES = ("study.png", "study.pdf", "comparison.png", "comparison.pdf")
STUDY_FILES = ("study.html", "bracket.csv", *_TABLES, *_STUDY_FIGURES)
PLACEBO_FILES = ("placebo.csv", "placebo.tex", "placebo.png", "placebo.pdf")
_KINDS = ("event_study", "counterfactual", "flows", "moves", "hazards", "balance", "subgroups")
_MANY_METHODS = 5  # from which each gets a panel of its own, beside the overlay


def fit_files(models: Iterable[str]) -> list[str]:
    """Every name that ``fit`` may write."""
    stems = ["shares", "comparison", "comparison_panels", "counterfactuals"]
    stems += [f"{kind}_{model}" for model in models for kind in _KINDS]
    figures = [f"{stem}.{suffix}" for stem in stems for suffix in ("png", "pdf")]
    return [*_TABLES, "balance.csv", "report.html", *figures]


def check_folder(out: str | None, names: Iterable[str], overwrite: bool) -> None:
    """Refuse before the fit, not after it."""
    if out is None:
        return
    import matplotlib

    matplotlib.use("agg")  # Figures go to files, and there may be no screen.
    folder = Path(out)
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise TransitionDiDError(
            f"{show(str(nearest))} is not a folder that can be written. Choose another --out."
        )
    if not overwrite and (taken := [name for name in names if os.path.lexists(folder / name)]):
        raise TransitionDiDError(
            f"{show(str(folder))} already holds {count(len(taken), 'output file')}, first "
            f"{taken[0]}. Choose another --out, or pass --overwrite."
        )


@dataclass
class Folder:
    """The files of one run, by name. The ``page`` holds the figures."""

    page: Page
    files: dict[str, bytes] = field(default_factory=dict)

    def add_effects(self, fits: Mapping[str, Results], scale: Scale, with_static: bool) -> None:
        estimand = "att" if scale == "absolute" else f"{scale}_att"
        named = {(name, estimand): fit for name, fit in fits.items()}
        overall = {key: fit.aggregate(scale=scale) for key, fit in named.items()}
        for name, fit in fits.items():
            if with_static and fit.record.has_static:
                overall[name, "static_twfe"] = fit.record.static_coefficient()
                for term, coefficients in fit.record.moderators().items():
                    overall[name, f"static_twfe {term}"] = coefficients
        self.files["effects.csv"] = _estimates_csv(overall)
        dynamic = {key: fit.event_study(scale=scale) for key, fit in named.items()}
        self.files["event_study.csv"] = _estimates_csv(dynamic)
        if next(iter(fits.values())).record.subgroup_name:
            subgroups = {key: fit.by_subgroup(scale=scale) for key, fit in named.items()}
            self.files["subgroups.csv"] = _estimates_csv(subgroups)

    def add_article_table(self, table: Summary, warnings: Iterable[str] = ()) -> None:
        """An article has no place for warnings, which name units: they become comments."""
        comments = "".join(f"% {line}\n" for line in warnings)
        self.files["comparison.tex"] = (comments + table.as_latex()).encode()
        try:
            self.files["comparison.docx"] = table.as_docx()
        except TransitionDiDError as error:
            self.page.remarks.append(str(error))

    def save(self, out: str, clears_earlier: bool) -> str:
        """Write the files, perhaps remove those of an earlier fit or study, and say so."""
        folder, page = Path(out), self.page
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise TransitionDiDError(
                f"{show(str(folder))} cannot be made: {error.strerror}. Change --out."
            ) from error
        files = page.files | self.files
        earlier = dict.fromkeys([*fit_files(MODELS), *STUDY_FILES] if clears_earlier else [])
        stale = [name for name in earlier if name not in files and (folder / name).is_file()]
        replace_together({folder / name: files.get(name) for name in (*files, *stale)})

        drawn = f" and {count(len(page.files) // 2, 'figure')}" if page.files else ""
        said = [f"Wrote {', '.join(self.files)}{drawn} to {folder}."]
        if stale:
            said.append(f"Removed an earlier run's {', '.join(stale)}.")
        if page.undrawn:
            said.append(f"Could not draw {count(len(page.undrawn), 'figure')}: {page.undrawn[0]}")
        return " ".join([*said, *dict.fromkeys(page.remarks)])


def of_fits(
    fits: Mapping[str, tuple[str, Results]],
    tables: list[Summary],
    layout: dict[str, Any],
    notes: list[str],
    provenance: dict[str, str],
) -> Folder:
    """``fits`` has each model's heading and results by its flag name. ``tables`` are as printed."""
    results = dict(fits.values())
    first = next(iter(results.values()))
    design, category = first.model.design, layout["category"]
    page = Page(design.formula, provenance | how_fitted(first.record))
    page.add("Comparison", *tables)
    _draw_comparison(page, results, layout)
    page.add("Data", design.summary(), *notes)
    labels = labels_in(first.record, layout["labels"])
    page.draw(
        "Data", "Raw shares by group", partial(design.plot, category, labels=labels), "shares"
    )
    for model, (heading, fit) in fits.items():
        drawings = _drawings(fit, category, labels_in(fit.record, layout["labels"]))
        for kind, (caption, plot) in drawings.items():
            page.draw(heading, caption, plot, f"{kind}_{model}")
        page.fold(heading, "Full summary", full_summary(fit, layout))

    folder = Folder(page)
    folder.add_effects(results, layout.get("scale", "absolute"), with_static=True)
    balances = {
        n: fit.balance() for n, fit in results.items() if fit.model.design.panel.column_names
    }
    if balances:
        folder.files["balance.csv"] = _csv(
            pd.concat(balances, names=["method"]).reset_index("method")
        )
    folder.add_article_table(compare(results).summary(**layout, warnings=False), tables[0].warnings)
    folder.files["report.html"] = page.html().encode()
    return folder


def full_summary(fit: Results, layout: dict[str, Any]) -> Summary:
    return fit.summary(full=True, labels=labels_in(fit.record, layout["labels"]))


def _draw_comparison(page: Page, results: Mapping[str, Results], layout: dict[str, Any]) -> None:
    comparison = compare(results)
    chosen = {name: layout[name] for name in ("category", "labels")}
    studies = partial(comparison.plot, **chosen, bracket="bracket" in layout)
    page.draw("Comparison", "Event studies", studies, "comparison")
    if len(results) >= _MANY_METHODS:
        panels = partial(studies, small_multiples=True)
        page.draw("Comparison", "Event studies, by method", panels, "comparison_panels")
    shares = partial(comparison.plot_counterfactuals, **chosen)
    page.draw("Comparison", "Observed and counterfactual shares", shares, "counterfactuals")


def _drawings(
    fit: Any, category: str | None, labels: dict[str, str]
) -> dict[str, tuple[str, Callable[[], Any]]]:
    """By its kind, the caption of each of a model's figures, and what draws it."""

    def plot(estimates: Callable[[], Estimates]) -> Callable[[], Any]:
        return lambda: estimates().plot(category, labels=labels)

    drawings = {
        "event_study": ("Event study", plot(fit.event_study)),
        "counterfactual": ("Observed and counterfactual shares", plot(fit.counterfactual)),
    }
    if hasattr(fit, "flows"):
        drawings["flows"] = "Flows", plot(fit.flows)
        drawings["moves"] = "Diagram of flows", partial(fit.plot_flows, labels=labels)
    if hasattr(fit, "plot_hazards"):
        drawings["hazards"] = "Survival and hazards", fit.plot_hazards
    if fit.model.design.panel.column_names:
        drawings["balance"] = "Balance of the covariates", fit.plot_balance
    if fit.record.subgroup_name:
        drawings["subgroups"] = "Subgroups", plot(fit.by_subgroup)
    return drawings


def of_study(study: Study, layout: dict[str, Any], provenance: dict[str, str]) -> Folder:
    report = replace(report_of(study, layout["category"]), labels=layout["labels"])
    folder = Folder(report.build_page(provenance, keeps_figures=True))
    folder.files["study.html"] = folder.page.html().encode()
    folder.files["bracket.csv"] = _csv(study.bracket().reset_index())
    folder.add_effects(study.fits, report.text.scale, with_static=False)

    is_in_hundredths = report.text.unit.factor == 100
    digits = max(layout["digits"] - 2, 0) if is_in_hundredths else layout["digits"]
    switches = {name: name in layout for name in ("stars", "compact", "by_period", "pre_periods")}
    folder.add_article_table(report.article_table(digits, **switches))
    return folder


def of_placebos(study: PlaceboStudy, category: str | None) -> Folder:
    folder = Folder(Page("Placebo study"))
    folder.page.draw("Placebo study", "Bias", partial(study.plot, category), "placebo")
    folder.files["placebo.csv"] = _csv(study.to_frame())
    folder.files["placebo.tex"] = study.summary(category).as_latex().encode()
    return folder


def _estimates_csv(estimates: Mapping[tuple[str, str], Estimates]) -> bytes:
    labels = ["method", "estimand"]
    frame = pd.concat({key: part.to_frame() for key, part in estimates.items()}, names=labels)
    return _csv(frame.reset_index(labels))


def _csv(frame: pd.DataFrame) -> bytes:
    for name in frame.columns.intersection(["category", "subgroup", "covariate", "cohort"]):
        frame[name] = frame[name].map(period_text).map(text.one_line).map(text.spreadsheet)
    return str(frame.to_csv(index=False)).encode()
