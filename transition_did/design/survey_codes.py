"""A survey's codes for missing: blank those that the user names, and warn of what looks like one.

IPUMS has 0 or nines for "not in universe" and 8 or 9 for unknown, the NLSY -1 to -5, and the ESS
6 to 9, 66 to 99 and so on. SPSS files often have -9, -99 or 99, and R writes its missing integer
as -2147483648. Nothing is dropped on a guess.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array
from transition_did.common.checks import count, listing, show
from transition_did.common.notes import Notes, advice
from transition_did.design.columns import Columns, encode
from transition_did.design.options import as_tuple
from transition_did.design.variables import spelling

_MEANS_MISSING = re.compile(
    r"n\.?i\.?u\.?|not in universe|n\.?a\.?|nan|null|(not |in)applicable|inap|iap|d\.?k\.?"
    r"|does not apply|legal skip|uncodeable|skipped on web"
    r"|do ?no?t know|can ?no?t choose|refus(ed|al)( to answer)?|prefer not to (say|answer)"
    r"|no (answer|response|information)|non ?(response|interview)|(in)?valid skip|unknown"
    r"|(system |user )?missing( data| values?)?|sysmis|blank|illegible|suppressed|\.[a-z]?"
    r"|not (answered|ascertained|asked|available|identified|known|reported|stated)"
    r"|state not identified"
)
_NINES = re.compile(r"9+[5-9](\.9*[5-9])?|9\.9+[5-9]|([6-8])\2+|21474836[2-4]\d|327[4-6]\d")
_LOWEST_NLSY = -5
_COMMON = 0.02  # of the rows; the top of a scale has this many, and the tail of a count has not


def blank(table: Columns, missing_codes: Mapping[Any, tuple[Any, ...]], notes: Notes) -> None:
    """Make the named codes missing. A labelled value may be named by its label or by its code."""
    for name, codes in missing_codes.items():
        column = encode(table[name])
        wanted = {spelling(code) for code in codes}
        is_named = [bool(wanted & _names_of(level, name, table)) for level in column.levels]
        rows = np.append(is_named, False).astype(bool)[column.codes]
        if rows.any():
            table.blanked[name] = rows
        elif codes:
            notes.warn(
                f"missing_codes names {listing(codes)}, which {show(name)} never equals. Its "
                f"values are {listing(column.levels)}: check the code."
            )


def _names_of(level: Any, name: str, table: Columns) -> set[str]:
    other = table.value_codes(name).get(str(level), table.unapplied_labels(name).get(level, level))
    return {spelling(level), spelling(other)}


def suspects(table: Columns, name: str, are_numbers_free: bool = False) -> list[Any]:
    """The values that look like codes. With ``are_numbers_free``, as of ids, only labels count."""
    column = table[name]
    labelled = [code for code, text in table.unapplied_labels(name).items() if _says_missing(text)]
    if labelled:
        labelled = [code for code in labelled if (column == code).any()]
    if column.dtype.kind in "iuf":
        numbers = [] if are_numbers_free else _odd_numbers(column.dropna().to_numpy(dtype=float))
        return sorted({*labelled, *numbers})
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.PeriodDtype):
        return []
    levels = pd.Series(column.dropna().unique().tolist(), dtype=object)
    if len(levels) <= 2:  # Without one of them, nothing would vary.
        return []
    are_initials = levels.astype(str).str.fullmatch("[A-Z]{2}").sum() > 2  # NA is Namibia.
    found = [] if are_initials else [level for level in levels if _says_missing(str(level))]
    if not are_numbers_free:
        found += _odd_among_labels(column, levels)
    return list(dict.fromkeys([*labelled, *found]))


def _odd_among_labels(column: pd.Series, levels: pd.Series) -> list[Any]:
    """Numbers that are held as text or as categories, perhaps beside words."""
    numbers = pd.to_numeric(levels, errors="coerce")
    if numbers.isna().all():
        return []
    if numbers.notna().all():
        by_row = column.dropna().astype(object).map(dict(zip(levels, numbers, strict=True)))
        odd = _odd_numbers(by_row.to_numpy(dtype=float))
    elif numbers.notna().sum() <= numbers.isna().sum():
        odd = [number for number in numbers.dropna() if number < 0 or is_nines(number)]
    else:
        odd = []
    return list(levels[numbers.isin(odd)])


def _says_missing(label: str) -> bool:
    """Whether the label, or one of its parts as in "Unknown/missing", is a survey's word."""
    plain = re.sub(
        r"^[\[(]?(-?\d+|\.[a-z])[\])]?[.:]? +|['\N{RIGHT SINGLE QUOTATION MARK}]", "", label
    )
    plain = re.sub(r"[-_ ]+", " ", plain.casefold().replace("n/a", "na"))
    parts = re.split(r"[/,;:()]| or ", plain)
    return any(_MEANS_MISSING.fullmatch(part.strip()) for part in parts)


def is_nines(number: float) -> bool:
    """Whether it is written as codes are: 99, 997, 888 or 99.9, with either sign."""
    return bool(_NINES.fullmatch(f"{abs(number):.7g}" if number % 1 else f"{abs(number):.0f}"))


def _odd_numbers(column: Array) -> list[float]:
    if not len(column) or not np.isfinite(column).all():
        return []
    lowest, highest = column.min(), column.max()
    if not (
        is_nines(highest) or is_nines(lowest) or highest in (7, 8, 9) or lowest in range(-9, 0)
    ):
        return []  # Codes lie at an end, and this spares sorting a continuous column.
    values, rows = np.unique(column, return_counts=True)
    is_odd = _far_out(values) | _far_out(-values[::-1])[::-1]
    is_odd[~is_odd] = _small_negatives(values[~is_odd], rows[~is_odd])
    is_odd[~is_odd] = _past_a_scale(values[~is_odd], rows[~is_odd])
    return list(values[is_odd])


def _far_out(values: Array) -> Array:
    """Which of some rising values are nines that stand well clear above all the others."""
    n_plain = len(values)
    while n_plain and values[n_plain - 1] > 0 and is_nines(values[n_plain - 1]):
        n_plain -= 1
    for first in range(max(n_plain, 2), len(values)):
        step, others = values[first] - values[first - 1], values[:first]
        is_clear = step > max(0.2 * np.ptp(others), 2 * np.diff(others).max())
        if not f"{values[first]:.0f}".startswith("9"):  # An age of 77 is likelier than a code.
            is_clear &= values[first] > 2 * others.max()
        steps = np.diff(values[first - 1 :])
        is_clear |= len(steps) > 1 and set(values[first:]) <= {66, 77, 88, 99} and steps.min() >= 11
        if is_clear or (values[first] >= 99_995 and step > 1):
            return np.arange(len(values)) >= first
    return np.zeros(len(values), dtype=bool)


def _small_negatives(values: Array, rows: Array) -> Array:
    """Which of -9 to -1 stand beside a scale that would otherwise start at zero or above."""
    is_negative = values < 0
    negatives, none = values[is_negative], np.zeros(len(values), dtype=bool)
    if not len(negatives) or (~is_negative).sum() < 2 or not np.isin(negatives, range(-9, 0)).all():
        return none
    if values[-1] == -values[0] and np.isin(-negatives, values).all():  # such as -2 to 2
        return none
    if not np.isin([-1, 0, 1], values).all():
        return is_negative
    if values[0] < -values[-1] - 1:  # The negative side is much the longer.
        if values[0] >= _LOWEST_NLSY and values[-1] == 1:
            return is_negative
        gaps = np.flatnonzero(np.diff(negatives) > 2)
        return np.arange(len(values)) <= gaps[-1] if len(gaps) else none
    # The numbers run through zero. A tail of real values thins out, and codes need not.
    tail, (zeros, ones) = rows[is_negative], rows[~is_negative][:2]
    if values[-1] == 1:  # a yes or no, with the NLSY's -1 and -2
        return is_negative if 2 * tail.sum() < min(zeros, ones) else none
    has_spike = (tail > 3 * rows[1 : len(tail) + 1] + 30).any()
    is_flat = len(tail) > 1 and 2 * tail[0] > tail[-1]
    has_cliff = min(zeros, ones) > 3 * tail[-1] + 30
    is_lopsided = values[-1] >= -3 * values[0]
    return is_negative if is_lopsided and (has_spike or (is_flat and has_cliff)) else none


def _past_a_scale(values: Array, rows: Array) -> Array:
    """Which of 6 to 9 follow a scale from 0 or 1, after a gap."""
    gaps = np.flatnonzero(np.diff(values) != 1)
    n_points = gaps[0] + 1 if len(gaps) else len(values)
    is_high = np.arange(len(values)) >= n_points
    is_scale = n_points >= 2 and values[0] in (0, 1) and rows[n_points - 1] >= _COMMON * rows.sum()
    are_codes = is_scale and values[-1] >= 7 and np.isin(values[is_high], [6, 7, 8, 9]).all()
    return np.asarray(is_high & are_codes)


def remedy_for(name: str, codes: Any) -> str:
    """How to name a column's code, or a list of them, as missing."""
    shown = f"[{listing(codes, 99)}]" if isinstance(codes, list) else show(codes)
    pairs = [f"{name}={spelling(code)}" for code in as_tuple(codes)]
    flags = " ".join(f"--missing-code {shlex.quote(pair)}" for pair in pairs)
    return advice(f"missing_codes={{{show(name)}: {shown}}}", flags)


def warn_of(name: str, codes: list[Any], n_rows: int, table: Columns, notes: Notes) -> None:
    labels, numbers = table.unapplied_labels(name), table.value_codes(name)
    described = []
    for code in codes:
        other = labels.get(code, numbers.get(str(code)))
        described.append(show(code) if other is None else f"{show(code)} ({show(other)})")
    notes.warn(
        f"{show(name)} holds {', '.join(described)} in {count(n_rows, 'row')}, which a survey may "
        f"use for missing but which counts as a value here. If so, pass {remedy_for(name, codes)}.",
        topic="codes",
    )
