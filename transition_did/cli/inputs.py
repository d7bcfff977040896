"""From the command's arguments to a design, models and the table's options."""

from __future__ import annotations

import inspect
import re
from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import pandas as pd

from transition_did.cli.query import Query
from transition_did.cli.wording import DESIGN_KEYWORDS
from transition_did.common.checks import listing, one_of, show, unknown
from transition_did.common.notes import Notes, quiet
from transition_did.design.columns import Columns
from transition_did.design.formula.parse import PanelFormula
from transition_did.design.survey_codes import blank
from transition_did.exceptions import TransitionDiDError
from transition_did.files import read_panel
from transition_did.files.waves import column_named
from transition_did.files.wide import to_long
from transition_did.models import MODELS
from transition_did.models.panel_design import PanelDesign
from transition_did.report.labels import type_name
from transition_did.results.base_results import Results

_TYPE = re.compile(r"(?:type *)?(\d+)", re.IGNORECASE)


def read_data(args: Namespace, notes: list[str]) -> pd.DataFrame:
    """The file's rows in long form. How many ``--query`` keeps is added to ``notes``."""
    formula = PanelFormula.parse(args.formula, args.panel)
    query = None if args.query is None else Query(args.query, args.dayfirst)
    data = read_panel(args.file, sheet=args.sheet, encoding=args.encoding)
    wanted = [*formula.names, *filter(None, [args.cluster, args.weights, args.eligible])]
    wanted += args.by or []
    # A query on a wide file's own columns, such as age1, chooses units before the reshape.
    late_names = (
        [name for name in query.names if not column_named(name, list(data))] if query else []
    )
    if args.wide and late_names:
        data = _reshaped(data, formula, [*wanted, *late_names])
    whole_file = data
    if query:
        data, kept = query.select(data, _missing_codes(args.missing_code, data))
        notes.append(kept)
    if args.wide and not late_names:
        data = _reshaped(data, formula, wanted)
    _add_aliases(data, wanted)
    if query and args.missing_code:
        with quiet():  # The rows that are kept have had their warnings.
            if args.wide and not late_names:
                whole_file = _reshaped(whole_file, formula, wanted)
            _add_aliases(whole_file, wanted)
            table = Columns(whole_file)
            blank(table, _missing_codes(args.missing_code, whole_file), Notes())
        data.attrs["had_codes"] = list(table.blanked)
    return data


def design_of(data: pd.DataFrame, args: Namespace) -> PanelDesign:
    options = {name: getattr(args, name) for name in DESIGN_KEYWORDS}
    codes = _missing_codes(args.missing_code, data)
    return PanelDesign.from_formula(args.formula, data, missing_codes=codes, **options)


def _missing_codes(pairs: list[str], data: pd.DataFrame) -> dict[str, list[str]]:
    """'y=' names no code. A column's aliases, which differ only in case, get its codes too."""
    codes: dict[str, list[str]] = {}
    for pair in pairs:
        name, sign, code = pair.partition("=")
        if not sign:
            raise TransitionDiDError(
                f"--missing-code takes COLUMN=CODE, as in y=-9, not {show(pair)}."
            )
        column = column_named(name, list(data))
        alike = [other for other in data if str(other).casefold() == name.casefold()]
        aliases = [other for other in alike if data[other].equals(data[column or alike[0]])]
        for alias in aliases or [name]:
            codes.setdefault(alias, []).extend([code] if code else [])
    return codes


def _reshaped(data: pd.DataFrame, formula: PanelFormula, wanted: list[str]) -> pd.DataFrame:
    if len(formula.panel) < 2:
        raise TransitionDiDError("--wide needs names for the unit and time, as in '| id + wave'.")
    spellings = {name.casefold(): name for name in reversed(wanted)}  # The formula's come first.
    wanted = [spellings[name.casefold()] for name in wanted]
    return to_long(data, wanted, *(term.name for term in formula.panel))


def _add_aliases(data: pd.DataFrame, names: Iterable[str]) -> None:
    """Let a name match a column in any case, with that column's labels."""
    columns, attrs = list(data), data.attrs
    for name in names:
        if (column := _match("column", name, columns)) != name:
            data[name] = data[column]
            for key in ("value_codes", "variable_labels", "unapplied_labels"):
                if column in attrs.get(key, {}):
                    attrs[key][name] = attrs[key][column]
    data.attrs = attrs


def _match(what: str, name: str, valid: Iterable[Any]) -> str:
    """The one valid name that equals ``name`` in some case; ``name`` itself if there is none."""
    matches = [option for option in valid if str(option).casefold() == name.casefold()]
    if len(matches) > 1 and name not in matches:
        raise TransitionDiDError(
            f"The {what} {show(name)} could be any of {listing(matches)}. Spell it exactly."
        )
    return matches[0] if len(matches) == 1 else name


def category_of(design: PanelDesign, name: str | None) -> str | None:
    known = design.panel.reported
    if name is not None and _match("category", name, known) not in known:
        raise unknown("category", name, known)
    return name and _match("category", name, known)


def labels_of(design: PanelDesign, pairs: list[str], has_types: bool) -> dict[str, str]:
    """A category's own name may hold an equals sign, so each one is tried as the divide."""
    labels, known = {}, {name.casefold() for name in design.panel.reported}
    for pair in pairs:
        cuts = [i for i, character in enumerate(pair) if character == "="]
        if not cuts:
            raise TransitionDiDError(
                f"--label takes OLD=NEW, as in 'olf=Inactive', not {show(pair)}."
            )
        cut = next((i for i in cuts if pair[:i].casefold() in known), cuts[0])
        old, new = pair[:cut], pair[cut + 1 :]
        if has_types and old.casefold() not in known and (number := _TYPE.fullmatch(old)):
            labels[f"type {number[1]}"] = new
        else:
            labels[str(category_of(design, old))] = new
    return labels


def labels_in(fit: Results, labels: dict[str, str]) -> dict[str, str]:
    """Without the names of the types that only other fits have."""
    n_types = fit.record.types.n_types if fit.record.types else 0
    known = {*fit.record.reported, *map(type_name, range(1, n_types + 1))}
    return {old: new for old, new in labels.items() if old in known}


def model_names(given: list[str]) -> list[str]:
    named = [name for words in given for name in words.lower().split(",") if name]
    return list(dict.fromkeys(one_of("model", name, MODELS) for name in named or [""]))


def model_maker(name: str, args: Namespace) -> tuple[str, Callable[[PanelDesign], Any]]:
    """A model's heading, and the function that makes it from a design."""
    listed = MODELS[name]
    model = listed.load()
    options = {"link": args.link, "support": args.support, "n_types": args.types}
    options |= {"hazards": args.hazards, "base": args.base}
    options |= {"pool_cohorts": args.pool_cohorts, "membership": args.membership}
    for option in ("lags", "max_types"):  # Their defaults differ by model.
        if hasattr(args, f"has_{option}"):
            options[option] = getattr(args, option)
    accepted = inspect.signature(model).parameters
    keywords = {option: value for option, value in options.items() if option in accepted}
    return listed.heading.format(link=args.link.capitalize()), partial(model, **keywords)
