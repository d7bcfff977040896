"""What ``demo``, ``study``, ``fit`` and ``placebo`` do."""

from __future__ import annotations

import sys
import textwrap
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from transition_did import datasets
from transition_did.cli import inputs, output
from transition_did.cli.arguments import DEFAULT_MODELS
from transition_did.cli.wording import reworded, with_flags
from transition_did.common.checks import as_lags, one_of, whole
from transition_did.estimators.hazards import Hazards
from transition_did.exceptions import TransitionDiDError, TransitionDiDWarning
from transition_did.mixture.settings import as_search
from transition_did.models.did import LINKS, Base
from transition_did.models.latent import LatentTypeModel, check_numbers_of_types
from transition_did.models.panel_design import PanelDesign
from transition_did.models.transition import Support
from transition_did.report.summary import Summary, frame_table
from transition_did.results.base_results import Results
from transition_did.studies.comparison import compare
from transition_did.studies.placebo import placebo_study
from transition_did.studies.rule import Selection
from transition_did.studies.study import study as run_study
from transition_did.studies.study import summary_of
from transition_did.version import __version__

_WIDTH = 88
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
    options: dict[str, Any] = {
        "link": "logit",
        "support": "trim",
        "types": "bic",
        "search": "quick",
    }
    options |= {"hazards": "proportional", "base": None, "pool_cohorts": False, "membership": False}
    with _held_warnings():
        fits = _fit_all(design, DEFAULT_MODELS, Namespace(**vars(args), **options))[0]
        truth = datasets.true_att("labor_force")
        table = compare(dict(fits.values())).summary(truth=truth, compact=True)
        print(reworded(table).as_text(), end="\n\n")
        print(*(textwrap.fill(line, _WIDTH) for line in _WHY.splitlines()), sep="\n\n", flush=True)
        found = run_study(design, category="employed", **_fit_options(args))
        print("", summary_of(found, with_flags).as_text(), "", _NEXT, sep="\n")


def study(args: Namespace) -> None:
    names = inputs.model_names(args.models) if args.models else []
    _check_options(args)
    given = (args.lags, args.types, args.max_types, args.link, args.support, args.search)
    is_given = given != (1, "bic", 12, "logit", "trim", "default") or hasattr(args, "has_lags")
    is_given |= args.hazards != "proportional" or args.base is not None
    is_given |= args.pool_cohorts or args.membership
    if is_given and not names:
        raise TransitionDiDError(
            "A study chooses its own models' options, so yours would be ignored. Name the models "
            "that they are for, as in --models gap --lags 2."
        )
    one_of("selection", args.selection, get_args(Selection))
    if args.out is not None:
        output.check_folder(Path(args.out), output.STUDY_FILES, args.overwrite)
    data, _ = _read(args)
    with _held_warnings():  # The study ranks them.
        design = inputs.design_of(data, args)
        layout = _layout(design, args)
        models = dict(inputs.model_maker(name, args) for name in names)
        chosen = {"selection": args.selection, "models": models, "category": layout["category"]}
        chosen |= {"scale": args.scale, "mixture": args.mixture}
        found = run_study(design, **chosen, **_fit_options(args))
        print(summary_of(found, with_flags).as_text(), flush=True)
        if args.out is not None:
            print(
                output.write_study(Path(args.out), found, layout, args.overwrite), file=sys.stderr
            )


def _fit_options(args: Namespace) -> dict[str, Any]:
    """Unless --inference is given, a study chooses it."""
    given = {"inference": args.inference} if getattr(args, "has_inference", False) else {}
    return {"n_boot": args.draws, "seed": args.seed, "n_jobs": args.jobs, **given}


def fit(args: Namespace) -> None:
    names = inputs.model_names(args.models)
    _check_options(args)
    if args.out is not None:
        output.check_folder(Path(args.out), output.fit_files(names), args.overwrite)
    data, file_notes = _read(args)
    with _held_warnings() as caught:
        design = inputs.design_of(data, args)
        layout = _layout(design, args) | {"by_type": args.by_type}
        fits, refusals = _fit_all(design, names, args)
        results = dict(fits.values())
        tables = [compare(results).summary(**layout), *_further_tables(results, layout)]
    notes = _print_new(caught, " ".join(line for table in tables for line in table.warnings))
    for table in tables:
        print(reworded(table).as_text(), flush=True)
    for refusal in refusals:
        print(f"transition-did: {with_flags(refusal)}", file=sys.stderr)
    if args.out is not None:
        with _held_warnings():  # The summaries in the report repeat them.
            notes = [with_flags(note) for note in (*refusals, *file_notes, *notes)]
            folder = output.FitFolder(fits, tables, layout, notes, _provenance(args))
            print(folder.write(Path(args.out), args.overwrite), file=sys.stderr)


def _layout(design: PanelDesign, args: Namespace) -> dict[str, Any]:
    """The keywords of the comparison's table."""
    switches = ("by_period", "pre_periods", "stars", "bracket", "compact")
    return {
        "category": inputs.category_of(design, args.category),
        "labels": inputs.labels_of(design, args.label, has_types=args.command == "fit"),
        "digits": whole("--digits", args.digits),
        **{name: getattr(args, name) for name in switches},
    }


def placebo(args: Namespace) -> None:
    names = args.models and inputs.model_names(args.models)
    _check_options(args)
    if args.out is not None:
        output.check_folder(Path(args.out), output.PLACEBO_FILES, args.overwrite)
    data, _ = _read(args)
    with _held_warnings() as caught:
        design = inputs.design_of(data, args)
        category = inputs.category_of(design, args.category)
        models = dict(inputs.model_maker(name, args) for name in names) if names else None
        options = {"n_boot": args.draws, "inference": args.inference, "n_jobs": args.jobs}
        found = placebo_study(design, models, args.samples, args.seed, **options)
        table = found.summary(category)
    _print_new(caught, " ".join(table.warnings))
    print(reworded(table).as_text(), flush=True)
    if args.out is not None:
        print(output.write_placebo(Path(args.out), found, category), file=sys.stderr)


def _read(args: Namespace) -> tuple[pd.DataFrame, list[str]]:
    """The data, and what was said of the file. That is said at once: it may explain an error."""
    counts: list[str] = []
    with _held_warnings() as caught:
        try:
            data = inputs.read_data(args, counts)
        finally:
            notes = _print_new(caught, "")
    for line in counts:
        print(f"transition-did: {line}", file=sys.stderr)
    return data, [*notes, *counts]


def _check_options(args: Namespace) -> None:
    """A mistyped flag stops the run. It is not one model's refusal."""
    as_search(args.search)
    one_of("link", args.link, LINKS)
    one_of("support", args.support, get_args(Support))
    one_of("hazards", args.hazards, get_args(Hazards))
    one_of("base", args.base or "last", get_args(Base))
    as_lags(args.lags)
    check_numbers_of_types(args.types, args.max_types)


@contextmanager
def _held_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Warnings wait for the end, so that an error stands alone and none is printed twice."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TransitionDiDWarning)
        yield caught


def _print_new(caught: list[warnings.WarningMessage], shown: str) -> list[str]:
    notes = [note for note in dict.fromkeys(str(w.message) for w in caught) if note not in shown]
    for note in notes:
        print(f"transition-did: warning: {with_flags(note)}", file=sys.stderr)
    return notes


def _fit_all(
    design: PanelDesign, names: Iterable[str], args: Namespace
) -> tuple[dict[str, tuple[str, Results]], list[str]]:
    """Each model's heading and results by its flag name, and the reasons of those that refused."""
    fits, refusals = {}, {}
    for name in names:
        heading, make = inputs.model_maker(name, args)
        try:
            model = make(design)
            options = {"search": args.search} if isinstance(model, LatentTypeModel) else {}
            results = model.fit(
                args.draws, args.seed, args.jobs, inference=args.inference, **options
            )
            if design.panel.subgroups:
                results.by_subgroup()  # It refuses if no subgroup has an estimate.
            fits[name] = heading, results
        except TransitionDiDError as error:
            refusals[heading] = str(error)
    if not fits:
        raise TransitionDiDError(" ".join(dict.fromkeys(refusals.values())))
    return fits, [f"{heading} is left out. {reason}" for heading, reason in refusals.items()]


def _further_tables(results: dict[str, Results], layout: dict[str, Any]) -> Iterator[Summary]:
    """The subgroups, the covariates' balance and who is still treated, where they apply."""
    heading, first = next(iter(results.items()))
    if first.record.subgroup_name:
        for name, fit in results.items():
            options: dict[str, Any] = layout | {
                "bracket": False,
                "static": False,
                "by_subgroup": True,
                "by_type": False,
                "labels": inputs.labels_in(fit, layout["labels"]),
            }
            table = compare({name: fit}).summary(**options)
            notes = fit.by_subgroup().parts.notes  # The first table has those of the whole.
            table.warnings[:] = Summary([], notes).warnings
            yield table
    if first.model.design.panel.column_names:
        balance = first.balance().drop(columns="effective_controls")
        labels = [name for name in ("cohort", "covariate") if name in balance]
        balance = balance[[*labels, *balance.columns.difference(labels, sort=False)]]
        yield Summary([frame_table(f"Balance of the covariates ({heading})", balance, len(labels))])
    if first.record.still_treated is not None:
        yield Summary([frame_table("Still treated", first.still_treated(), n_labels=1)])


def _provenance(args: Namespace) -> dict[str, str]:
    draws = f"{args.draws:,} bootstrap draws" if args.inference == "bootstrap" else args.inference
    return {
        "Input file": Path(args.file).name,
        "Formula": args.formula,
        **({"Query": args.query} if args.query else {}),
        "Seed": str(args.seed),
        "Inference": draws,
        "Package": f"transition_did {__version__}",
    }
