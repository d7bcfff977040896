"""What a comparison's table says of latent types."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from transition_did.fitting.fit_record import FitRecord, Types

# A saved note has no topic, so these two are known by their words.
_QUOTES_MORE_TYPES = re.compile(r"depends on the number of types: with (\d+) ")
_QUOTES_TWO_TYPES = "Two types would move"
_SEE_THE_COLUMNS = (
    "Each interval holds the number of types fixed. The columns show how the effect moves with it."
)


def facts_of_types(types: Types | None) -> dict[str, str]:
    """A fit without types has the same rows, empty, so that they keep their place."""
    rows = ("Types", "Types chosen by", "Lags", "Log-likelihood", "BIC")
    if types is None:
        return dict.fromkeys(rows, "")
    chosen = types.selection[types.selection["selected"]].iloc[0]
    criterion = types.criterion.upper() if types.by_bic else ""
    llf, bic = (f"{chosen[name]:,.0f}" for name in ("llf", "bic"))
    values = (str(types.n_types), criterion, str(types.lags or ""), llf, bic)
    return dict(zip(rows, values, strict=True))


def notes_on_likelihoods(records: Iterable[FitRecord]) -> list[str]:
    kinds = {
        (r.method.key, r.outcome, r.counts.rows, r.specification["Weights"])
        for r in records
        if r.types
    }
    if len(kinds) < 2:
        return []
    return [
        "Log-likelihoods and BIC compare only fits of one model to the same outcome, rows and "
        "weights."
    ]


def without_rival_numbers(
    notes: Iterable[str], record: FitRecord, shown: Collection[FitRecord]
) -> list[str]:
    """A fit's own search for another number of types yields to a column that has that number."""
    if record.types is None:
        return list(notes)
    in_columns = {
        other.types.n_types
        for other in shown
        if other.types
        and (other.method.key, other.outcome) == (record.method.key, record.outcome)
        and (other.types.lags == record.types.lags or 0 in (other.types.lags, record.types.lags))
    }
    return [_SEE_THE_COLUMNS if _number_quoted(note) in in_columns else note for note in notes]


def _number_quoted(note: str) -> int | None:
    if match := _QUOTES_MORE_TYPES.search(note):
        return int(match[1])
    return 2 if _QUOTES_TWO_TYPES in note else None
