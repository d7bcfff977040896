"""The message for a wide frame, with the way to make it long."""

from __future__ import annotations

from collections.abc import Sequence

from transition_did.common.checks import listing, show
from transition_did.common.notes import advice
from transition_did.files.waves import (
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
    call = f"to_long(data, {[*families]}, {unit!r}, {time!r})"
    how = advice(f"`data = {call}`, from transition_did.files", "--wide")
    needs_unit = "" if column_named(unit, columns) else f", once they have a column {show(unit)}"
    remedy = f"Reshape them with {how}{needs_unit}."
    return " ".join([finding, remedy, *left_out(columns, wanted, unit, families)])
