"""Which columns of a wide frame, such as ``lfs1`` or ``r1work``, are waves of one variable."""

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
# A period in front of the name: r1work, w1_work or 1990_work.
_IN_FRONT = re.compile(
    r"(?i)(?P<lead>[a-z]*[_.]?)(?P<suffix>\d+(?:[mqwh_/-]\d+){0,2})(?P<sep>[_.\- ]?)(?P<stem>.+)"
)
_WHOLE = r"-?\d+"
_TIME_WORD = "first|last|final|start|end|base|baseline|pre|post|before|after"


@dataclass(frozen=True)
class Wave:
    """One wide column, with the parts of its name. ``suffix`` is the period, wherever it stands."""

    column: str
    stem: str
    sep: str
    suffix: str
    lead: str | None = None  # the "r" of r1work; None if the period follows the name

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
        waves = _waves_of(stub, free)
        if len(waves) > 1:
            families[stub] = sorted(waves, key=lambda wave: _calendar_order(wave.suffix))
            taken = {wave.column for wave in waves}
            free = [column for column in free if column not in taken]
    return {stub: families[stub] for stub in stubs if stub in families}


def _waves_of(stub: str, columns: Sequence[str]) -> list[Wave]:
    behind = [wave for column in columns if (wave := _period_behind(column, stub))]
    in_front = [wave for column in columns if (wave := _period_in_front(column, stub))]
    return behind if len(behind) > 1 else in_front


def _period_behind(column: str, stub: str) -> Wave | None:
    stem, ending = column[: len(stub)], _ENDING.fullmatch(column[len(stub) :])
    if stem.lower() != stub.lower() or ending is None:
        return None
    return Wave(column, stem, ending["sep"], ending["suffix"])


def _period_in_front(column: str, stub: str) -> Wave | None:
    """r1work is a wave of ``work``, and of ``rwork``, which tells it from the spouse's s1work."""
    if not (parts := _IN_FRONT.fullmatch(column)):
        return None
    lead, suffix, sep, stem = parts.groups()
    if stub.lower() not in (name.lower() for name in (stem, lead + stem, lead + sep + stem)):
        return None
    return Wave(column, stem, sep, suffix, lead.lower())


def left_out(
    columns: Sequence[str], wanted: Sequence[str], unit: str, families: Families
) -> list[str]:
    """A sentence for each wanted name with columns that look like its waves, but are not used."""
    stacked = {wave.column for waves in families.values() for wave in waves}
    free = [name for name in columns if isinstance(name, str) and name not in stacked]
    named = {name.lower() for name in wanted}
    unnamed = [name for name in free if name.lower() not in named]
    sentences = []
    for stub in dict.fromkeys(name for name in wanted if name != unit):
        dated = [
            name for name in free if _period_behind(name, stub) or _period_in_front(name, stub)
        ]
        if stub in families:
            alike = [name for name in unnamed if _resembles(name, families[stub][0])]
            strays = list(dict.fromkeys([*dated, *alike]))
            cause = "If one is a wave, name it like the others, and keep it out of the formula."
        else:
            strays = [name for name in dated if name in unnamed and column_named(stub, free)]
            cause = f"The column {show(stub)} is repeated in each period. If it is a wave, date it."
        if strays:
            sentences.append(f"The waves of {show(stub)} leave out {listing(strays)}. {cause}")
    return sentences


def _resembles(column: str, wave: Wave) -> bool:
    """Whether a column is named like a wave, but with something else in place of the period."""
    stem = re.escape(wave.stem)
    # Many words begin with a short stub, as "year" does with "y".
    rest = ".+" if len(wave.stem) > 2 else rf"[\W\d_].*|[a-z]?\d+|[a-z]|{_TIME_WORD}"
    forms = [rf"{stem}(?:{rest})", rf"(?:{_TIME_WORD})[\W_]?{stem}"]
    if wave.lead is not None:
        forms.append(rf"{re.escape(wave.lead)}(?:.+{stem}|\d+[\W_]?{stem}[\W\d_].*)")
    return any(re.fullmatch(form, column, re.IGNORECASE) for form in forms)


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
    for stub, family in families.items():
        if len(leads := {wave.lead: wave for wave in family}) > 1:
            one, other, *_ = leads.values()
            return (
                f"{show(stub)} could mean the columns like {show(one.column)} or those like "
                f"{show(other.column)}. Write {one.lead}{stub} or {other.lead}{stub}."
            )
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
