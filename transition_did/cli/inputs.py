"""From the command's arguments to a design, models and the table's options."""

from __future__ import annotations

import inspect
import re
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from transition_did.cli.arguments import DESIGN, OPTIONS, TABLE, choices, defaults
from transition_did.cli.query import Query
from transition_did.common.checks import (
    as_category,
    as_lags,
    in_any_case,
    one_of,
    show,
    unknown,
    whole,
)
from transition_did.common.notes import Notes, quiet
from transition_did.design.checks.survey_codes import blank
from transition_did.design.formula.parse import PanelFormula
from transition_did.design.reading.columns import Columns
from transition_did.exceptions import TransitionDiDError
from transition_did.files import read_panel
from transition_did.files.value_labels import with_aliases
from transition_did.files.waves import column_named, find_families
from transition_did.files.wide import to_long
from transition_did.models import MODELS
from transition_did.models.did import LINKS
from transition_did.models.latent import check_numbers_of_types
from transition_did.models.panel_design import PanelDesign
from transition_did.types.likelihood.settings import PRESETS

_TYPE = re.compile(r"(?:type *)?(\d+)", re.IGNORECASE)
_WITHOUT_A_LITERAL = {"link": tuple(LINKS), "search": tuple(PRESETS)}


def read_data(args: Namespace, notes: list[str]) -> pd.DataFrame:
    """The file's rows in long form. How many ``--query`` keeps is added to ``notes``."""
    formula = PanelFormula.parse(args.formula, args.panel is not False)
    query = None if args.query is None else Query(args.query, args.dayfirst)
    data = read_panel(args.file, sheet=args.sheet, encoding=args.encoding)
    wanted = [*formula.names, *filter(None, [args.cluster, args.weights, args.eligible])]
    wanted += [*(args.by or []), *(args.as_is or [])]
    is_wide = bool(args.wide)

    def long(frame: pd.DataFrame) -> pd.DataFrame:
        return with_aliases(_reshaped(frame, formula, wanted) if is_wide else frame, wanted)

    if query is None:
        return long(data)
    # A query on a wide file's own columns, such as age1, chooses units before the reshape.
    if is_wide and (made := _made_by_reshaping(query.names, formula, list(data))):
        data, is_wide = _reshaped(data, formula, [*wanted, *made]), False
    chosen, said = query.select(data, _missing_codes(args.missing_codes, data))
    notes.append(said)
    kept = long(chosen)
    if args.missing_codes:
        with quiet():  # The rows that are kept have had their warnings.
            whole_file = long(data)
            table = Columns(whole_file)
            blank(table, _missing_codes(args.missing_codes, whole_file), Notes())
        kept.attrs["had_codes"] = list(table.blanked)
    return kept


def _made_by_reshaping(names: list[str], formula: PanelFormula, columns: list[str]) -> list[str]:
    """Those that are the time, or a variable that is spread over several columns."""
    times = [term.name.casefold() for term in formula.panel[1:]]
    stubs = find_families(columns, names, unit="", time="")
    return [name for name in names if name in stubs or name.casefold() in times]


def design_of(data: pd.DataFrame, args: Namespace) -> PanelDesign:
    options = DESIGN.given(args)
    options["missing_codes"] = _missing_codes(args.missing_codes, data)
    return PanelDesign.from_formula(args.formula, data, **options)


def _missing_codes(pairs: list[str] | None, data: pd.DataFrame) -> dict[str, list[str]]:
    """'y=' names no code. A column's aliases, which differ only in case, get its codes too."""
    codes: dict[str, list[str]] = {}
    for pair in pairs or []:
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


def category_of(design: PanelDesign, name: str | None) -> str | None:
    known = design.panel.reported
    return as_category(name and in_any_case("category", name, known), known)


def layout_of(design: PanelDesign, args: Namespace) -> dict[str, Any]:
    """The keywords of the comparison's table, checked before anything is fitted."""
    layout = TABLE.given(args)
    (digits,) = defaults(TABLE, "digits")
    layout["digits"] = whole("--digits", layout.get("digits", digits))
    layout["category"] = category_of(design, args.category)
    variables = [*PanelFormula.parse(args.formula, args.panel is not False).names, *(args.by or [])]
    known = [*design.panel.reported, *variables, *filter(None, [args.cluster, args.weights])]
    layout["labels"] = dict(
        _label(pair, known, args.command == "fit") for pair in args.labels or []
    )
    if "scale" in layout:
        one_of("scale", layout["scale"], choices(TABLE, "scale"))
    return layout


def _label(pair: str, known: list[str], has_types: bool) -> tuple[str, str]:
    """A category's own name may hold an equals sign, so each one is tried as the divide."""
    cuts = [i for i, character in enumerate(pair) if character == "="]
    if not cuts:
        raise TransitionDiDError(f"--label takes OLD=NEW, as in 'olf=Inactive', not {show(pair)}.")
    for cut in cuts:
        if (old := in_any_case("name", pair[:cut], dict.fromkeys(known))) in known:
            return old, pair[cut + 1 :]
    old, _, new = pair.partition("=")
    if has_types and (number := _TYPE.fullmatch(old)):
        return f"type {number[1]}", new
    raise unknown("category or variable", old, dict.fromkeys(known))


def models_of(args: Namespace) -> tuple[list[str], dict[str, Any]]:
    """The names and the options. A mistyped one stops the run: it is not one model's refusal."""
    named = [name for words in args.models or [] for name in words.lower().strip(",").split(",")]
    names = list(dict.fromkeys(one_of("model", name, MODELS) for name in named))
    options = OPTIONS.given(args)
    for keyword, value in options.items():
        if words := _WITHOUT_A_LITERAL.get(keyword) or choices(OPTIONS, keyword):
            one_of(keyword, value, words)
    as_lags(options.get("lags", 1))
    check_numbers_of_types(options.get("n_types", 1), options.get("max_types", 1))
    return names, options


def model_maker(name: str, options: dict[str, Any]) -> tuple[str, Callable[[PanelDesign], Any]]:
    """A model's heading, and the function that makes it from a design."""
    listed = MODELS[name]
    model = listed.load()
    accepted = inspect.signature(model).parameters
    keywords = {option: value for option, value in options.items() if option in accepted}
    link = keywords.get("link", accepted["link"].default) if "link" in accepted else ""
    return listed.heading.format(link=link.capitalize()), partial(model, **keywords)
