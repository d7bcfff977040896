"""Which columns of a wide frame (``lfs1``, ``lfs2``, ...) are waves of one variable."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from transition_did.common.checks import listing, show

# What follows a stub: 1, _1990, .1, _1990m7, _1990_07, _w1, or _-1 in event time.
_ENDING = re.compile(
    r"(?i)(?P<sep>[_.\- ]??|__)"
    r"(?P<suffix>\d+(?:[mqwh_/-]\d+){0,2}|(?<=[_. ])(?:-\d+|(?:wave|[wtyr])\d+))"
)
_WHOLE = r"-?\d+"


@dataclass(frozen=True)
class Wave:
    """One wide column, with its name in three parts."""

    column: str
    stem: str
    sep: str
    suffix: str

    @property
    def period(self) -> int | str:
        return int(self.suffix) if re.fullmatch(_WHOLE, self.suffix) else self.suffix.lower()

    @property
    def form(self) -> str:
        """The suffix without its numbers: "#m#" for 1990m7."""
        return re.sub(r"^-\d+|\d+", "#", self.suffix.lower())


Families = dict[str, list[Wave]]  # stub -> its columns


def column_named(name: str, columns: Sequence[str]) -> str | None:
    """The column with this name: as it is written, or else in another case."""
    matches = [column for column in columns if str(column).lower() == name.lower()]
    return name if name in matches else matches[0] if len(matches) == 1 else None


def find_families(columns: Sequence[str], wanted: Sequence[str], unit: str, time: str) -> Families:
    present = {str(column).lower() for column in columns}
    stubs = [name for name in wanted if name.lower() not in present and name not in (unit, time)]
    named = {name.lower() for name in (*wanted, unit)}
    free = [name for name in columns if isinstance(name, str) and name.lower() not in named]
    families = {}
    for stub in sorted(dict.fromkeys(stubs), key=len, reverse=True):  # y21 is y2's before y's.
        waves = [wave for column in free if (wave := _as_wave(column, stub))]
        if len(waves) > 1:
            families[stub] = sorted(waves, key=lambda wave: _calendar_order(wave.suffix))
            taken = {wave.column for wave in waves}
            free = [column for column in free if column not in taken]
    return {stub: families[stub] for stub in stubs if stub in families}


def _as_wave(column: str, stub: str) -> Wave | None:
    stem, ending = column[: len(stub)], _ENDING.fullmatch(column[len(stub) :])
    if stem.lower() != stub.lower() or ending is None:
        return None
    return Wave(column, stem, ending["sep"], ending["suffix"])


def _calendar_order(suffix: str) -> list[int]:
    return [int(number) for number in re.findall(r"^-\d+|\d+", suffix)]


def periods_of(families: Families) -> list[int | str]:
    periods = {wave.period for waves in families.values() for wave in waves}
    return sorted(periods, key=lambda period: (_calendar_order(str(period)), str(period)))


def unclear_periods(families: Families) -> str:
    """Why the suffixes give no single list of periods; "" if they do."""
    waves = list(itertools.chain(*families.values()))
    forms = {wave.form: wave.column for wave in waves}
    if len(forms) > 1:
        return (
            f"The columns {listing(forms.values(), 3)} spell their periods in different ways. "
            "Rename them to one way, or rename those that are no period."
        )
    for family in families.values():
        for first, second in itertools.pairwise(family):
            if _calendar_order(first.suffix) == _calendar_order(second.suffix):
                return (
                    f"The columns {show(first.column)} and {show(second.column)} stand for the "
                    "same period. Rename or drop one."
                )
    if all(re.fullmatch(r"\d\d", wave.suffix) for wave in waves):
        by_year = sorted(waves, key=lambda wave: wave.suffix)
        for first, second in itertools.pairwise(by_year):
            if int(second.suffix) - int(first.suffix) > 50:
                return (
                    f"As numbers, the suffixes put {show(first.column)} before "
                    f"{show(second.column)}. Rename the columns with years of four digits."
                )
    return ""
