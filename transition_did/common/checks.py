"""Checks of options, with messages that name the cause and the remedy."""

from __future__ import annotations

import datetime as dt
import difflib
import functools
import importlib
import inspect
import keyword
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

import numpy as np

from transition_did.exceptions import TransitionDiDError

_CLOSE = 0.75  # the least likeness at which a spelling is suggested

P = ParamSpec("P")
R = TypeVar("R")
C = TypeVar("C", bound=type)
Window = float | tuple[float | None, float | None] | None  # of event times


def count(n: int, noun: str) -> str:
    """``count(2, "unit")`` is "2 units"."""
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def points(effect: float) -> str:
    """An effect on a share, in percentage points."""
    return f"{100 * effect:z.2f}"


def show(value: Any) -> str:
    """A user's value as it appears in a message: text in quotes, numbers plain."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return repr(str(value)[:80]) if isinstance(value, str) else str(value)


def as_term(name: Any) -> str:
    """A column's name as a formula spells it, in backticks if it needs them. A call stays."""
    text = str(name)
    is_plain = text.isidentifier() and not keyword.iskeyword(text)
    return text if is_plain or re.fullmatch(r"[\w.]+\(.*\)", text) else f"`{text}`"


def period_text(period: Any) -> str:
    if isinstance(period, dt.datetime) and period.time() == dt.time():
        return period.date().isoformat()
    return str(period)


def listing(values: Iterable[Any], most: int = 12) -> str:
    shown = [show(value) for value in values]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def _is_close(given: str, option: str) -> bool:
    """Whether one is a slip of the hand for the other, or its beginning."""
    given, option = given.replace("_", ""), option.replace("_", "")
    matcher = difflib.SequenceMatcher(None, given, option)
    n_shared = sum(block.size for block in matcher.get_matching_blocks())
    has_one_more = len(given) + len(option) - 2 * n_shared == 1
    is_beginning = n_shared >= 3 and (option.startswith(given) or given.startswith(option))
    is_shuffled = sorted(given) == sorted(option)
    return matcher.ratio() >= _CLOSE or has_one_more or is_beginning or is_shuffled


def unknown(what: str, value: Any, valid: Iterable[Any]) -> TransitionDiDError:
    """The error for a name that is not among the valid ones, with the nearest suggested."""
    if (what, value) == ("option", "absorb"):
        return TransitionDiDError(
            "Unknown option 'absorb'. Fixed effects go after the bar, the unit and the time first, "
            "as in 'y ~ treat | id + year + region^year'."
        )
    options = list(valid)
    folded = {str(option).casefold().strip(): option for option in options}
    given = str(value).casefold().strip()
    nearest = difflib.get_close_matches(given, folded, n=5, cutoff=0.5)
    near = [option for option in nearest if _is_close(given, option)]
    hint = f" Did you mean {show(folded[near[0]])}?" if near else ""
    return TransitionDiDError(
        f"Unknown {what} {show(value)}.{hint} Choose from: {listing(options, 20)}."
    )


def one_of(name: str, value: Any, valid: Iterable[str]) -> Any:
    options = list(valid)
    if not isinstance(value, str) or value not in options:
        raise unknown(name, value, options)
    return value


def as_category(category: Any, known: Iterable[str]) -> str | None:
    """A category's label, which may be given as its number. None stands for all."""
    return None if category is None else str(one_of("category", str(category), known))


def in_any_case(what: str, name: str, valid: Iterable[Any]) -> str:
    """The one valid name that equals ``name`` in some case; ``name`` itself if there is none."""
    matches = [option for option in valid if str(option).casefold() == name.casefold()]
    if len(matches) > 1 and name not in matches:
        raise TransitionDiDError(
            f"The {what} {show(name)} could be any of {listing(matches)}. Spell it exactly."
        )
    return matches[0] if len(matches) == 1 else name


def whole(name: str, value: Any, least: int | None = 0, word: str | None = None) -> Any:
    """``value`` as an int of at least ``least``, or the one ``word`` that may stand for it."""
    if word is not None and isinstance(value, str) and value == word:
        return value
    is_int = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_int or (least is not None and value < least):
        floor = "" if least is None else f" of at least {least}"
        other = "" if word is None else f" or {word!r}"
        raise TransitionDiDError(f"{name} must be a whole number{floor}{other}, not {show(value)}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TransitionDiDError(f"{name} must be True or False, not {show(value)}.")
    return bool(value)


def as_lags(lags: Any) -> Any:
    """A number of lags, or one of the two words for it."""
    if isinstance(lags, str) and lags in ("all", "auto"):
        return lags
    is_whole = isinstance(lags, numbers.Integral) and not isinstance(lags, bool)
    if not is_whole or lags < 1:
        raise TransitionDiDError(
            f"lags must be a whole number of at least 1, 'all' or 'auto', not {show(lags)}."
        )
    return int(lags)


def as_labels(labels: Any) -> dict[str, str]:
    """The names to show for some categories."""
    if labels is not None and not isinstance(labels, Mapping):
        raise TransitionDiDError(
            f"labels must map categories to names, as in {{'olf': 'Inactive'}}, not {show(labels)}."
        )
    return {str(category): str(name) for category, name in (labels or {}).items()}


def finite_numbers(name: str, value: Any, least: int, remedy: str) -> tuple[float, ...]:
    """One number or several, each of at least ``least``, as distinct floats in order."""
    values = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if not values or not all(
        isinstance(v, numbers.Real) and least <= float(v) < np.inf for v in values
    ):
        raise TransitionDiDError(
            f"{name} must be a finite number of at least {least}, or a list of them, not "
            f"{show(value)}. {remedy}"
        )
    return tuple(sorted({float(v) for v in values}))


def level(alpha: Any) -> float:
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise TransitionDiDError(
            f"alpha must lie between 0 and 1, not {show(alpha)}. Use 0.05 for a 95% interval."
        )
    return float(alpha)


def known_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Answer a misspelt keyword with the nearest valid one."""
    parameters = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return function  # It checks them itself.
    valid = [name for name in parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs:
            if name in ("cluster", "weights", "cov_type", "vcov") and name not in valid:
                raise TransitionDiDError(
                    f"Unknown option {name!r}. Clusters and weights belong to the design, as in "
                    "from_formula(formula, data, cluster='state', weights='w')."
                )
            if not valid:
                called = function.__qualname__.removesuffix(".__init__")
                raise TransitionDiDError(f"{called} takes no options, so leave out {name}=.")
            if name not in valid:
                raise unknown("option", name, valid)
        return function(*args, **kwargs)

    return checked


def checks_keywords(cls: C) -> C:
    """Apply `known_keywords` to a class's constructor and its public methods."""
    for name, member in list(vars(cls).items()):
        is_public = name == "__init__" or not name.startswith("_")
        if is_public and inspect.isfunction(member):
            setattr(cls, name, known_keywords(member))
    return cls


def optional(module: str, extra: str, purpose: str, package: str = "") -> ModuleType:
    """Import a module that comes with an extra, or say how to install it."""
    package = package or module
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise TransitionDiDError(
            f"{purpose} needs the package {package}. Install it with `pip install {package}`, or "
            f'run `pip install ".[{extra}]"` in the transition_did source folder.'
        ) from error


def limits(window: Window) -> tuple[float, float]:
    """A window's first and last event time. An open end is infinite."""
    if window is None:
        return -math.inf, math.inf
    ends: Any = window
    if not np.iterable(window) or isinstance(window, str):
        reach = _end("window", window, math.inf)
        if reach < 0:
            raise TransitionDiDError(f"window must be a whole number of at least 0, not {reach}.")
        return -reach, reach
    if len(ends) != 2:
        raise TransitionDiDError(
            f"window must be (first, last) in event time, such as (-3, 5), not {show(window)}."
        )
    first, last = ends
    return _end("Each end of window", first, -math.inf), _end("Each end of window", last, math.inf)


def _end(name: str, end: Any, open_end: float) -> float:
    if end is None or end == open_end:
        return open_end
    if isinstance(end, float | np.floating) and float(end).is_integer():
        end = int(end)
    return int(whole(name, end, None))


def release_numbers(release: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d{1,9}", release)[:3]]
