"""Records as JSON and arrays, under the names of `saved_names`."""

from __future__ import annotations

import datetime as dt
import hashlib
import hmac
import math
import re
import secrets
from collections.abc import Callable, Collection
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array
from transition_did.estimators.estimator import Shares
from transition_did.fitting.fit_record import FitRecord
from transition_did.inference.draws import Draws
from transition_did.inference.estimates import Estimates
from transition_did.results.saving.earlier_versions import as_of_today
from transition_did.results.saving.saved_names import FIGURES, RECORDS

_TAGS = {stored.kind: tag for tag, stored in RECORDS.items()}
_SCALARS: dict[str, Callable[..., Any]] = {
    "float": float,
    "decimal": Decimal,
    "timestamp": lambda text, zone: (
        pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)
    ),
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "date": dt.date.fromisoformat,
    "timedelta": pd.Timedelta,
}


class Encoder:
    """Turns a value into JSON, and collects its arrays by name. Equal arrays are stored once."""

    def __init__(self, withheld: Collection[str]) -> None:
        """``withheld`` are the names of units, which are taken out of every text."""
        self.arrays: dict[str, Array] = {}
        self._shuffled = Shuffler()
        names = "|".join(map(re.escape, sorted(withheld, key=len, reverse=True)))
        self._withheld = re.compile(rf"(?<!\w)(?:{names or '(?!)'})(?!\w)")

    def __call__(self, value: Any) -> Any:
        if tag := _TAGS.get(type(value)):
            source = value.parts if isinstance(value, Estimates) else self._shuffled(value)
            fields = RECORDS[tag].fields
            return {
                tag: {
                    stored: self(getattr(source, attribute)) for stored, attribute in fields.items()
                }
            }
        if isinstance(value, str):
            return self._withheld.sub("[id withheld]", value)
        if isinstance(value, np.ndarray):
            return {"array": self._store(value)}
        if isinstance(value, pd.DataFrame):
            return {"frame": self._frame(value)}
        if isinstance(value, dict):
            return {"dict": [[self(key), self(item)] for key, item in value.items()]}
        if isinstance(value, tuple):
            return {"tuple": [self(item) for item in value]}
        return [self(item) for item in value] if isinstance(value, list) else _scalar(value)

    def _store(self, array: Array) -> str:
        array = np.ascontiguousarray(array)
        digest = hashlib.sha256(f"{array.dtype}{array.shape}".encode())
        digest.update(array.data if array.size else b"")
        self.arrays[digest.hexdigest()[:24]] = array
        return digest.hexdigest()[:24]

    def _column(self, values: pd.Series | pd.Index) -> Any:
        is_numeric = isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf"
        return self(values.to_numpy() if is_numeric else values.tolist())

    def _frame(self, frame: pd.DataFrame) -> dict[str, Any]:
        index = frame.index
        levels = [] if index.names == [None] else range(index.nlevels)
        return {
            "names": self(frame.columns.tolist()),
            "axis": frame.columns.name,
            "columns": [self._column(column) for _, column in frame.items()],
            "index": [
                [self(index.names[i]), self._column(index.get_level_values(i))] for i in levels
            ],
        }


def _scalar(value: Any) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": [str(value)]}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, dt.datetime | np.datetime64):
        moment = pd.Timestamp(value)
        zone = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
        return {"timestamp": [moment.isoformat(), zone]}
    if isinstance(value, dt.date):
        return {"date": [value.isoformat()]}
    if isinstance(value, pd.Period):
        return {"period": [value.ordinal, value.freqstr]}
    if isinstance(value, dt.timedelta):
        return {"timedelta": [pd.Timedelta(value).value]}
    return {"decimal": [str(value)]} if isinstance(value, Decimal) else str(value)


def decode(data: Any, array: Callable[[str], Array]) -> Any:
    """The inverse of `Encoder`. It builds only the classes of `RECORDS`."""
    if isinstance(data, list):
        return [decode(item, array) for item in data]
    if not isinstance(data, dict):
        return data
    ((tag, content),) = data.items()
    if tag in _SCALARS:
        return _SCALARS[tag](*content)
    if tag == "array":
        return array(content)
    if tag == "tuple":
        return tuple(decode(content, array))
    if tag == "dict":
        return dict(decode(content, array))
    parts = {name: decode(item, array) for name, item in content.items()}
    if tag == "display" and parts["figure"] not in FIGURES:
        raise ValueError("it names no figure")
    if tag == "frame":
        return _frame(**parts)
    parts = as_of_today(tag, parts)
    fields = RECORDS[tag].fields
    return RECORDS[tag].kind(**{fields[stored]: part for stored, part in parts.items()})


def _frame(
    names: list[Any], axis: str | None, columns: list[Any], index: list[Any]
) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns))).set_axis(pd.Index(names, name=axis), axis=1)
    levels = [pd.Index(values, name=name) for name, values in index]
    if not levels:
        return frame
    return frame.set_axis(levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels))


class Shuffler:
    """Puts a file's bootstrap draws in a secret order.

    Draw b is a known weighted sum over the units, so enough of them could be solved for each unit's
    weight and outcomes. Without b they cannot. No error, band or test depends on the order, and it
    is the same throughout a file, so that its fits still share their draws.
    """

    def __init__(self) -> None:
        self._secret = secrets.token_bytes(32)

    def __call__(self, value: Any) -> Any:
        """A record or a set of draws, with its own arrays shuffled. Anything else stays."""
        if isinstance(value, Draws) and value.kind.is_random:
            return replace(value, values=self._shuffled(value.values))
        if not isinstance(value, FitRecord) or not value.resampling.kind.is_random:
            return value
        # Fits of another file have another order, so they must not pass as sharing these draws.
        fingerprint = value.resampling.fingerprint
        fingerprint = (
            fingerprint and hmac.digest(self._secret, fingerprint.encode(), "sha256").hex()
        )
        return replace(
            value,
            shares=Shares(*map(self._shuffled, value.shares)),
            ineligible=value.ineligible and Shares(*map(self._shuffled, value.ineligible)),
            static=None if value.static is None else self._shuffled(value.static),
            resampling=value.resampling._replace(fingerprint=fingerprint),
        )

    def _shuffled(self, values: Array) -> Array:
        """The last axis has the sample first, and then the draws."""
        order = np.random.default_rng(list(self._secret)).permutation(values.shape[-1] - 1)
        return values.take(np.append(0, 1 + order), axis=-1)
