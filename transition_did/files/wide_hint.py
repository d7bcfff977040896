"""The message for a wide frame, with the pandas call that makes it long."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

from transition_did.common.checks import listing, show
from transition_did.files.waves import (
    Families,
    column_named,
    find_families,
    left_out,
    unclear_periods,
)


def wide_hint(columns: Sequence[str], wanted: Sequence[str], unit: str, time: str) -> str:
    """How to reshape the data if a wanted name is the stub of wide columns; otherwise "".

    Data that have the time column are long already, whatever their other columns are called.
    """
    families = find_families(columns, wanted, unit, time)
    if not families or column_named(time, columns) is not None:
        return ""
    stub, waves = next(iter(families.items()))
    finding = (
        f"The data look wide: {show(stub)} is spread over the columns "
        f"{listing([wave.column for wave in waves], 3)}."
    )
    if problem := unclear_periods(families):
        return f"{finding} {problem}"
    call = _pandas_call(families, columns, unit, time)
    needs_unit = "" if column_named(unit, columns) else f", once the file has a column {show(unit)}"
    remedy = f"Reshape them with `{call}`, or on the command line with --wide{needs_unit}."
    return " ".join([finding, remedy, *left_out(columns, wanted, unit, families)])


def _pandas_call(families: Families, columns: Sequence[str], unit: str, time: str) -> str:
    data, unit_column = "data", column_named(unit, columns)
    if unit_column is None:
        data += f".rename_axis({unit!r}).reset_index()"
    waves = list(itertools.chain(*families.values()))
    if _pandas_can_split(families):
        stems, sep = {family[0].stem: stub for stub, family in families.items()}, waves[0].sep
        suffixes, names = [wave.suffix for wave in waves], list(columns)
    else:
        stems, sep = {stub: stub for stub in families}, "__"
        renamed = {w.column: f"{stub}{sep}{w.period}" for stub in families for w in families[stub]}
        data += f".rename(columns={renamed})"
        suffixes = [str(wave.period) for wave in waves]
        names = [renamed.get(column, column) for column in columns]
    suffix = _suffix_pattern(suffixes, [stem + sep for stem in stems], names)
    call = (
        f"data = pd.wide_to_long({data}, stubnames={list(stems)}, i={unit_column or unit!r}, "
        f"j={time!r}, sep={sep!r}, suffix=r'{suffix}').reset_index()"
    )
    respelled = {
        old: new for old, new in {unit_column or unit: unit, **stems}.items() if old != new
    }
    return call + (f".rename(columns={respelled})" if respelled else "")


def _pandas_can_split(families: Families) -> bool:
    """pandas needs one separator and one spelling of each stub, which it cuts out everywhere."""
    waves = list(itertools.chain(*families.values()))
    one_sep = len({wave.sep for wave in waves}) == 1
    one_stem = all(len({wave.stem for wave in family}) == 1 for family in families.values())
    lower_case = all(wave.suffix == wave.suffix.lower() for wave in waves)
    repeats_stem = any(wave.stem + wave.sep in wave.suffix for wave in waves)
    period_last = all(wave.lead is None for wave in waves)
    return period_last and one_sep and one_stem and lower_case and not repeats_stem


def _suffix_pattern(suffixes: list[str], prefixes: list[str], columns: Sequence[str]) -> str:
    """The general form of the suffixes, or their list if that form fits another column too."""
    sign = "-?" if any(suffix.startswith("-") for suffix in suffixes) else ""
    general = sign + re.sub(r"\d+", lambda _: r"\d+", suffixes[0].removeprefix("-"))
    n_matches = sum(
        bool(re.fullmatch(re.escape(prefix) + general, str(column)))
        for prefix, column in itertools.product(prefixes, columns)
    )
    return general if n_matches == len(suffixes) else f"(?:{'|'.join(dict.fromkeys(suffixes))})"
