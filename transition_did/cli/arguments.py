"""The command's flags."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from transition_did.models import MODELS
from transition_did.version import __version__

DEFAULT_MODELS = ("did", "nonlinear", "codid", "ti", "mixture")
_EXAMPLES = """\
examples:
  transition-did demo
  transition-did study "lfs ~ treat | id + month" panel.dta --cluster state --out report
  transition-did fit "lfs ~ treat | id + month" panel.dta --cluster state
  transition-did fit "lfs ~ disabled | id + month" panel.csv --start 1990-07 --out results
  transition-did fit "union ~ cohort(first) | id + year" panel.xlsx --models did,ti --stars
  transition-did fit "employed ~ treat + age + educ | id + year" panel.sav --by sex
  transition-did placebo "lfs ~ treat | id + month" panel.dta --cluster state
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"transition-did: error: {message}. See '{self.prog} --help'.\n")


class _Given(argparse.Action):
    """Also records that the flag was given, for a default that differs by model."""

    def __call__(self, _: Any, space: argparse.Namespace, value: Any, flag: Any = None) -> None:
        vars(space).update({self.dest: value, f"has_{self.dest}": True})


def _number_or_word(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text.lower()


def _word(text: str) -> str:
    return text.lower().replace("-", "_")


def parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    main = _Parser("transition-did", description="Event studies for discrete outcomes.", **style)
    main.allow_abbrev = False
    main.add_argument("--version", action="version", version=__version__)
    commands = main.add_subparsers(dest="command", required=True)
    about = "Set five models beside the truth of a simulated panel, then study it."
    demo = commands.add_parser("demo", help=about, description=about, allow_abbrev=False)
    _add_inference(demo)
    about = "Fit the models that suit a file, and print their bracket and its reasons."
    study = commands.add_parser("study", help=about, description=about, allow_abbrev=False)
    study.add_argument(
        "--selection",
        type=_word,
        default="unknown",
        metavar="HOW",
        help="the treated were picked for their outcomes, as groups, or it is unknown (default)",
    )
    study.add_argument(
        "--scale",
        type=_word,
        default="absolute",
        help="absolute (default) for percentage points, relative for percent, or log_odds",
    )
    study.add_argument(
        "--no-mixture", action="store_false", dest="mixture", help="skip the mixture, to save time"
    )
    _add_design(study)
    _add_models(study, None, "none; they are shown beside the bracket")
    _add_inference(study)
    _add_output(study)
    _add_table(study, has_types=False)
    about = "Fit the models to a file, and print the comparison."
    fit = commands.add_parser("fit", help=about, description=about, allow_abbrev=False, **style)
    _add_design(fit)
    _add_models(fit, list(DEFAULT_MODELS), "the first five")
    _add_inference(fit)
    _add_output(fit)
    _add_table(fit, has_types=True)
    about = "Give a file's controls fictitious treatments, and print each method's bias."
    placebo = commands.add_parser("placebo", help=about, description=about, allow_abbrev=False)
    _add_design(placebo)
    _add_models(placebo, None, "did, gap, and ti with one lag and with all")
    _add_inference(placebo, draws=99)
    _add_output(placebo)
    placebo.add_argument(
        "--samples", type=int, default=200, metavar="N", help="for each rule (default: 200)"
    )
    return main


def _add_design(command: argparse.ArgumentParser) -> None:
    command.add_argument("formula", help="'outcome ~ treatment [+ covariates] | unit + time'")
    command.add_argument("file", help="text, Stata, SPSS, SAS, R, Parquet or Excel")
    add = command.add_argument_group("design").add_argument
    add("--cluster", metavar="COLUMN", help="cluster the errors (default: by unit)")
    add("--weights", metavar="COLUMN", help="weights; varying ones are read in the base period")
    add(
        "--weight-type",
        type=_word,
        default="sampling",
        metavar="KIND",
        help="sampling (default) or frequency",
    )
    add("--start", metavar="PERIOD", help="first treated period, if the treatment is a group flag")
    add(
        "--control-group",
        type=_word,
        default="never_treated",
        metavar="GROUP",
        help="never_treated (default), not_yet_treated or later_treated",
    )
    add(
        "--window",
        nargs=2,
        type=float,
        metavar=("FIRST", "LAST"),
        help="keep only these event times, as in --window -4 5",
    )
    add("--anticipation", type=int, default=0, metavar="N", help="move the base period back by N")
    _add_data(command)
    _add_reading(command)


def _add_data(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("gaps, codes, covariates and other designs").add_argument
    add(
        "--missing",
        type=_word,
        default="drop",
        metavar="RULE",
        help="drop (default), raise or available",
    )
    add(
        "--missing-code",
        action="append",
        default=[],
        metavar="COLUMN=CODE",
        help="a code or label that means missing, as in y=-9; may be repeated",
    )
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="how to read 01/02/1990")
    add(
        "--never-treated",
        action="append",
        metavar="CODE",
        help="a code of cohort() that means never; may be repeated",
    )
    add(
        "--absorbing",
        action="append",
        metavar="LABEL",
        help="a category that a unit never leaves; may be repeated",
    )
    add(
        "--adjust",
        type=_word,
        default="auto",
        metavar="HOW",
        help="for covariates: auto (default), cells, balance or regression",
    )
    add("--by", action="append", metavar="COLUMN", help="add subgroups; may be repeated")
    add("--no-panel", action="store_false", dest="panel", help="repeated cross-sections, or counts")
    add("--eligible", metavar="COLUMN", help="the 0/1 column for triple differences")
    add(
        "--reversal",
        type=_word,
        default="raise",
        metavar="RULE",
        help="if the treatment switches off: raise (default), first_switch or censor",
    )


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading the file").add_argument
    add("--query", metavar="CONDITION", help='keep only these rows, as in "age >= 25"')
    add("--wide", action="store_true", help="reshape columns such as lfs1 or r1work to rows")
    add("--sheet", help="the name of an Excel sheet, or of a frame in an R file")
    add("--encoding", help="a text file's encoding, if the detected one is wrong")


def _add_models(command: argparse.ArgumentParser, default: list[str] | None, said: str) -> None:
    add = command.add_argument_group("models").add_argument
    add(
        "--models",
        nargs="+",
        default=default,
        metavar="NAME",
        help=f"any of {', '.join(MODELS)} (default: {said})",
    )
    add(
        "--types",
        type=_number_or_word,
        default="bic",
        metavar="N",
        help="latent types: a number, bic (default) or aic",
    )
    add("--pool-cohorts", action="store_true", help="the mixture's cohorts share their transitions")
    add(
        "--membership", action="store_true", help="covariates shift the odds of the mixture's types"
    )
    add(
        "--max-types",
        type=int,
        action=_Given,
        default=12,
        metavar="N",
        help="the most to try (default: 12, and 8 for lasting)",
    )
    add(
        "--lags",
        type=_number_or_word,
        action=_Given,
        default=1,
        metavar="N",
        help="outcomes in a history, all or auto (default: 1, and auto for gap)",
    )
    add("--base", type=_word, help="last, or pooled (the default with --adjust regression)")
    add("--link", type=_word, default="logit", help="logit (default), probit, cloglog or log")
    add("--hazards", type=_word, default="proportional", help="proportional (default) or additive")
    add("--support", type=_word, default="trim", metavar="RULE", help="trim (default) or raise")
    add("--search", type=_word, default="default", help="quick, default, thorough or paper")


def _add_inference(command: argparse.ArgumentParser, draws: int = 999) -> None:
    add = command.add_argument_group("inference").add_argument
    add("--draws", type=int, default=draws, metavar="N", help=f"bootstrap draws (default: {draws})")
    add(
        "--inference",
        type=_word,
        action=_Given,
        default="bootstrap",
        metavar="METHOD",
        help="bootstrap (default), analytic, jackknife for few clusters, or few_treated",
    )
    add("--seed", type=int, default=0, metavar="N", help="for draws and search (default: 0)")
    add("--jobs", type=int, default=-1, metavar="N", help="threads (default: every core)")


def _add_output(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("output").add_argument
    add("--category", metavar="LABEL", help="show this category of the outcome alone")
    add("--out", metavar="DIR", help="write the tables and figures here")
    add("--overwrite", action="store_true", help="replace those files if they exist")


def _add_table(command: argparse.ArgumentParser, has_types: bool) -> None:
    add = command.add_argument_group("table").add_argument
    add("--by-period", action="store_true", help="add the effects by event time")
    add("--pre-periods", action="store_true", help="the same, with the periods before treatment")
    if has_types:
        add("--by-type", action="store_true", help="give each latent type a column")
    add("--bracket", action="store_true", help="add the span of the estimates and their intervals")
    add("--compact", action="store_true", help="show only the effects and the observations")
    add("--stars", action="store_true", help="mark p-values below 0.1, 0.05 and 0.01")
    add("--digits", type=int, default=4, metavar="N", help="decimals (default: 4)")
    named = "a category, or a type such as 'type 1'," if has_types else "a category"
    add(
        "--label",
        action="append",
        default=[],
        metavar="OLD=NEW",
        help=f"show {named} under another name; may be repeated",
    )
