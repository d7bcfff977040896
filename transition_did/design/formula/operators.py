"""Arithmetic and logic in terms, as in R: storage types do not matter, and unknown is a value."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "integer-na")


class Masked(NamedTuple):
    """Values, and the rows in which they are unknown whatever they seem to say."""

    values: Any
    missing: Array


def widened(column: pd.Series, constants: Iterable[float] = ()) -> pd.Series:
    """A column of numbers as 64-bit integers or floats. Any other column is left alone.

    A short float that stands for one of the ``constants`` becomes it, so that 0.1 equals 0.1.
    """
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean":
        known = column.notna()
        return column.astype(bool) if known.all() else column.astype(object).where(known, np.nan)
    if kind not in _NUMBERS or column.dtype in (np.int64, np.float64):
        return column
    if kind == "integer":
        largest = np.nanmax(np.abs(column.to_numpy(dtype=float, na_value=np.nan)), initial=0)
        if largest > 2**53:  # Such long ids would be rounded.
            return column
        return column.astype(float) if column.hasnans else column.astype(np.int64)
    wide = np.array(column.to_numpy(dtype=float, na_value=np.nan))
    stored = np.dtype(getattr(column.dtype, "numpy_dtype", column.dtype))
    if stored.kind == "f":
        for constant in constants:
            if abs(constant) < float(np.finfo(stored).max):
                wide[wide == float(stored.type(constant))] = constant
    return pd.Series(wide, column.index, name=column.name)


def as_numbers(values: Any) -> Any:
    """An operand of arithmetic, in which true counts as 1."""
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biuf":
        return as_numbers(pd.Series(values)).to_numpy()
    if not isinstance(values, pd.Series):
        return values
    if pd.api.types.infer_dtype(values) == "boolean":
        values = values.astype("boolean").astype("Int64")
    return widened(values)


def multiply(left: Any, right: Any) -> Any:
    """Whole numbers stay whole, unless their product is too large for that."""
    product = left * right
    if getattr(getattr(product, "dtype", None), "kind", "") not in ("i", "u"):
        return product
    rounded = 1.0 * left * right
    return rounded if np.any(np.abs(rounded) >= 2.0**62) else product


def power(base: Any, exponent: Any) -> Any:
    is_column = np.ndim(base) or np.ndim(exponent)
    return (1.0 * base) ** exponent if is_column else base**exponent


def exclusive_or(left: Any, right: Any) -> Any:
    if any(pd.api.types.infer_dtype(np.ravel(side)) != "boolean" for side in (left, right)):
        raise ValueError("'^' is not a power in Python, so write '**', as in I(age**2)")
    return left ^ right


def _is_true(condition: Masked) -> Array:
    """Any number but zero is true."""
    values = as_numbers(condition.values)
    if isinstance(values, pd.Series):
        values = values.to_numpy(dtype=float, na_value=np.nan)
    return np.asarray((values != 0) & ~condition.missing)


def negation(condition: Masked) -> Masked:
    return Masked(~_is_true(condition) & ~condition.missing, condition.missing)


def either(left: Masked, right: Masked) -> Masked:
    """True if one side is, even if the other is unknown."""
    is_true = _is_true(left) | _is_true(right)
    return Masked(is_true, (left.missing | right.missing) & ~is_true)


def both(left: Masked, right: Masked) -> Masked:
    """False if one side is, even if the other is unknown."""
    return negation(either(negation(left), negation(right)))


def if_else(condition: Masked, yes: Masked, no: Masked) -> Masked:
    """Unknown where the condition is, or the branch that is taken."""
    is_true = _is_true(condition)
    missing = condition.missing | np.where(is_true, yes.missing, no.missing)
    branches = [np.asarray(branch.values) for branch in (yes, no)]
    if any(branch.dtype.kind == "U" for branch in branches):  # NumPy would write NaN as "nan".
        branches = [branch.astype(object) for branch in branches]
    return Masked(np.where(is_true, branches[0], branches[1]), missing)


def keep_if(condition: Masked, column: Masked, other: Masked) -> Masked:
    """``column.where(condition, other)``, which keeps the order of a categorical."""
    values = column.values.where(_is_true(condition), other.values)
    return Masked(values, if_else(condition, column, other).missing)
