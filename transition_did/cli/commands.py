"""What ``demo``, ``study``, ``fit`` and ``placebo`` do."""

from __future__ import annotations

import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from textwrap import fill
from typing import Any, cast

from transition_did import datasets
from transition_did.cli import inputs, output
from transition_did.cli.arguments import INFERENCE, PLACEBO, STUDY
from transition_did.exceptions import TransitionDiDError, TransitionDiDWarning
from transition_did.models.latent import LatentTypeModel
from transition_did.models.panel_design import PanelDesign
from transition_did.report.tables.summary import Summary, frame_table
from transition_did.report.text import WIDTH
from transition_did.results.base_results import Results
from transition_did.results.did_results import DiDResults
from transition_did.studies.comparison import compare
from transition_did.studies.placebo import placebo_study
from transition_did.studies.study import study as run_study
from transition_did.studies.tables.table_columns import labels_in

_FIVE_MODELS = ("did", "nonlinear", "codid", "ti", "mixture")
_WHY = """\
The treated start out of work more often: partly by passing bad luck, and partly because more of \
them are of the type that works less. DiD, Logit and CoDiD count the rebound from bad luck as an \
effect. Transition independence (TI) expects a full rebound, which that type never makes. The \
paper's Mixture allows for both, and is right here because it generated these data.
With real data nobody knows the right model, so a study brackets those that the data allow:"""
_NEXT = """\
Next, on your own file:
  transition-did study "y ~ treat | id + year" panel.dta --out report"""


def demo(args: Namespace) -> None:
    formula = "lfs ~ treat | id + month"
    design = PanelDesign.from_formula(formula, datasets.load_labor_force(), cluster="state")
    print(f"A panel simulated from the paper's mixture: {formula}\n", flush=True)
    with _held_warnings():
        fits, _ = _fit_all(design, _FIVE_MODELS, {"search": "quick"}, INFERENCE.given(args))
        truth = datasets.true_att("labor_force")
        print(compare(dict(fits.values())).summary(truth=truth, compact=True), end="\n\n")
        print(*(fill(line, WIDTH) for line in _WHY.splitlines()), sep="\n\n", flush=True)
        found = run_study(design, category="employed", **INFERENCE.given(args))
        print("", found.summary(), "", _NEXT, sep="\n")


def study(args: Namespace) -> None:
    names, options = inputs.models_of(args)
    if options and not names:
        raise TransitionDiDError(
            "A study chooses its own models' options, so yours would be ignored. Name the models "
            "that they are for, as in --models gap --lags 2."
        )
    output.check_folder(args.out, output.STUDY_FILES, args.overwrite)
    with _held_warnings():  # The study ranks them.
        design, _ = _read(args)
        layout = inputs.layout_of(design, args)
        chosen = STUDY.given(args) | INFERENCE.given(args)
        chosen |= {name: layout[name] for name in ("category", "scale") if name in layout}
        chosen["models"] = dict(inputs.model_maker(name, options) for name in names)
        found = run_study(design, **chosen)
        print(found.summary(), flush=True)
        if args.out is not None:
            folder = output.of_study(found, layout, _provenance(args))
            print(folder.save(args.out, args.overwrite), file=sys.stderr)


def fit(args: Namespace) -> None:
    names, options = inputs.models_of(args)
    names = names or list(_FIVE_MODELS)
    output.check_folder(args.out, output.fit_files(names), args.overwrite)
    with _held_warnings() as caught:
        design, file_notes = _read(args)
        layout = inputs.layout_of(design, args)
        layout["by_type"] = bool(args.by_type)
        fits, refusals = _fit_all(design, names, options, INFERENCE.given(args))
        results = dict(fits.values())
        tables = [compare(results).summary(**layout), *_further_tables(results, layout)]
        on_request = list(_on_request(results.values(), layout, args))
    notes = _print_new(caught, tables)
    print(*tables, *on_request, sep="\n", flush=True)
    _say(refusals)
    if args.out is not None:
        with _held_warnings():  # The summaries in the report repeat them.
            notes = [*refusals, *file_notes, *notes]
            folder = output.of_fits(fits, tables, layout, notes, _provenance(args))
            print(folder.save(args.out, args.overwrite), file=sys.stderr)


def placebo(args: Namespace) -> None:
    names, options = inputs.models_of(args)
    output.check_folder(args.out, output.PLACEBO_FILES, args.overwrite)
    with _held_warnings() as caught:
        design, _ = _read(args)
        category = inputs.category_of(design, args.category)
        models = dict(inputs.model_maker(name, options) for name in names)
        found = placebo_study(design, models or None, **PLACEBO.given(args))
        table = found.summary(category)
    _print_new(caught, [table])
    print(table, flush=True)
    if args.out is not None:
        folder = output.of_placebos(found, category)
        print(folder.save(args.out, clears_earlier=False), file=sys.stderr)


def _read(args: Namespace) -> tuple[PanelDesign, list[str]]:
    """The design, and what was said of the file. That is said at once: it may explain an error."""
    counts: list[str] = []
    with _held_warnings() as caught:
        try:
            data = inputs.read_data(args, counts)
        finally:
            notes = _print_new(caught, [])
    _say(counts)
    return inputs.design_of(data, args), [*notes, *counts]


@contextmanager
def _held_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Warnings wait for the end, so that an error stands alone and none is printed twice."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TransitionDiDWarning)
        yield caught


def _print_new(caught: list[warnings.WarningMessage], tables: list[Summary]) -> list[str]:
    """The warnings that no table repeats."""
    shown = {note.origin for table in tables for note in table.warnings}
    given = [note for w in caught for note in cast(Warning, w.message).args[:1]]
    notes = [str(note) for note in dict.fromkeys(given) if getattr(note, "origin", "") not in shown]
    _say(f"warning: {note}" for note in notes)
    return notes


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(f"transition-did: {line}", file=sys.stderr)


def _fit_all(
    design: PanelDesign, names: Iterable[str], options: dict[str, Any], inference: dict[str, Any]
) -> tuple[dict[str, tuple[str, Results]], list[str]]:
    """Each model's heading and results by its flag name, and the reasons of those that refused."""
    fits, refusals = {}, {}
    search = {"search": options["search"]} if "search" in options else {}
    for name in names:
        heading, make = inputs.model_maker(name, options)
        try:
            model = make(design)
            results = model.fit(**inference, **search if isinstance(model, LatentTypeModel) else {})
            if design.panel.subgroups:
                results.by_subgroup()  # It refuses if no subgroup has an estimate.
            fits[name] = heading, results
        except TransitionDiDError as error:
            refusals[heading] = str(error)
    if not fits:
        raise TransitionDiDError(" ".join(dict.fromkeys(refusals.values())))
    return fits, [f"{heading} is left out. {reason}" for heading, reason in refusals.items()]


def _further_tables(results: Mapping[str, Results], layout: dict[str, Any]) -> Iterator[Summary]:
    """The subgroups, the covariates' balance and who is still treated, where they apply."""
    heading, first = next(iter(results.items()))
    if first.record.subgroup_name:
        plain: dict[str, Any] = layout | dict.fromkeys(
            ("bracket", "static", "by_type", "warnings"), False
        )
        for name, fit in results.items():
            plain["labels"] = labels_in(fit.record, layout["labels"], with_variables=True)
            table = compare({name: fit}).summary(by_subgroup=True, **plain)
            notes = fit.by_subgroup().parts.notes  # The first table has those of the whole.
            yield Summary(table.tables, notes, table.notes, table.alerts)
    if first.model.design.panel.column_names:
        balance = first.balance().drop(columns="effective_controls")
        labels = [name for name in ("cohort", "covariate") if name in balance]
        balance = balance[[*labels, *balance.columns.difference(labels, sort=False)]]
        yield Summary([frame_table(f"Balance of the covariates ({heading})", balance, len(labels))])
    if first.record.still_treated is not None:
        yield Summary([frame_table("Still treated", first.still_treated(), n_labels=1)])


def _on_request(fits: Iterable[Results], layout: dict[str, Any], args: Namespace) -> Iterator[Any]:
    for fit in fits:
        if args.full:
            yield output.full_summary(fit, layout)
        if (
            (args.regression or args.force)
            and isinstance(fit, DiDResults)
            and fit.record.has_static
        ):
            force = {"force": True} if args.force else {}
            yield fit.regression(layout["category"], **force)


def _provenance(args: Namespace) -> dict[str, str]:
    return {"Input file": Path(args.file).name} | ({"Query": args.query} if args.query else {})
