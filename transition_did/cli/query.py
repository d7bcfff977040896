"""``--query``: keep the rows that meet a condition.

pandas' own ``query`` overflows in small integers, knows no value labels, and keeps a row whose
missing value "differs" from 30. Here a comparison with a missing value is missing, as in R.
"""

from __future__ import annotations

import ast
import functools
import operator
import re
from typing import Any

import pandas as pd

from transition_did.common.checks import count, listing, show, unknown
from transition_did.exceptions import TransitionDiDError
from transition_did.files.waves import column_named

_HOW = """Write a condition such as "age >= 25 & state != 'Ohio'"."""
_STATA = "Test equality with ==, write !missing(x) for x != ., and '1991-06' for tm(1991m6)."
_MONTHS = ". Write a month as '1991-06', and a quarter as '1991Q2'."
_SPELLINGS = {"&&": " and ", "&": " and ", "||": " or ", "|": " or ", "!": " not ", "~": " not "}
_SPELLINGS |= {"^": "**", "~=": "!=", "%in%": " in "}
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|&&?|\|\|?|[!~]=?|\^|%in%""")
_ARITHMETIC: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
}
_COMPARISONS: dict[type, Any] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class Query:
    """A parsed condition, and the ``names`` of the columns that it reads."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._quoted: dict[str, str] = {}  # the names in backticks, by their stand-ins
        try:
            source = _TOKEN.sub(self._respelled, " ".join(text.splitlines()))
            self._tree = ast.parse(source.strip(), mode="eval").body
        except (SyntaxError, ValueError) as error:
            raise self._refusal(f"is no condition. {_HOW} {_STATA}") from error
        nodes = list(ast.walk(self._tree))
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        names = [node for node in nodes if isinstance(node, ast.Name) and node not in functions]
        for node in names:
            node.id = self._quoted.get(node.id, node.id)
        self.names = [node.id for node in names]

    def _respelled(self, token: re.Match[str]) -> str:
        if not token[0].startswith("`"):
            return _SPELLINGS.get(token[0], token[0])
        stand_in = f"quoted_{len(self._quoted)}_"
        self._quoted[stand_in] = token[0][1:-1]
        return stand_in

    def _refusal(self, cause: str) -> TransitionDiDError:
        return TransitionDiDError(f"--query {show(self.text)} {cause}")

    def select(self, data: pd.DataFrame) -> tuple[pd.DataFrame, str]:
        """The rows where the condition is true, and a sentence that counts them."""
        try:
            holds = _Evaluator(data).condition(self._tree)
        except (ValueError, TypeError, ArithmeticError) as error:
            hint = _MONTHS * ("period[" in str(error))
            raise self._refusal(f"cannot be applied. {error}{hint}") from error
        kept = data[holds.fillna(False).to_numpy(bool)].reset_index(drop=True)
        if kept.empty:
            raise self._refusal(f"keeps none of the {count(len(data), 'row')}. Check its values.")
        said = f"--query keeps {len(kept):,} of {count(len(data), 'row')}."
        if n_unknown := int(holds.isna().sum()):
            said += f" Of the others, {n_unknown:,} are dropped for a missing value."
        return kept, said


class _Evaluator:
    def __init__(self, data: pd.DataFrame) -> None:
        self.data = data

    def condition(self, node: ast.expr) -> pd.Series:
        """True, false or missing in each row."""
        values = self.number(node)
        if not isinstance(values, pd.Series) or not values.dropna().isin([0, 1]).all():
            raise ValueError(f"{show(ast.unparse(node))} is not true or false by row. {_HOW}")
        return values.astype("boolean")

    def number(self, node: ast.expr) -> Any:
        """A value to calculate with, in a type that does not overflow."""
        values = self._coded(self.value(node))
        if _kind(values) != "numbers":
            raise ValueError(f"{show(ast.unparse(node))} holds {_kind(values)}. {_HOW}")
        return values.astype("float64") if isinstance(values, pd.Series) else float(values)

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() | str() as constant):
                return constant
            case ast.Name(name):
                if (column := column_named(name, list(self.data))) is None:
                    raise ValueError(f"{unknown('column', name, self.data)} Text goes in quotes.")
                return self.data[column]
            case ast.UnaryOp(ast.Not(), operand):
                return ~self.condition(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return -self.number(operand)
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                result = _ARITHMETIC[type(sign)](self.number(left), self.number(right))
                return result.rename(ast.unparse(node)) if isinstance(result, pd.Series) else result
            case ast.BoolOp(word, parts):
                join = operator.and_ if isinstance(word, ast.And) else operator.or_
                return functools.reduce(join, map(self.condition, parts))
            case ast.Compare(first, signs, others):
                links = map(self._compare, [first, *others], signs, others)
                return functools.reduce(operator.and_, links)
            case ast.Call(ast.Name("missing"), [column]) | ast.Call(ast.Attribute(column, "isna")):
                return pd.isna(self.value(column))
            case ast.Call(ast.Attribute(column, "notna")):
                return pd.notna(self.value(column))
            case ast.Call(ast.Attribute(column, "isin"), [choices]):
                return self._compare(column, ast.In(), choices)
        raise ValueError(
            f"{show(ast.unparse(node))} is not understood. Use columns, numbers, quoted text, "
            "arithmetic, comparisons, in [...], missing(x), &, | and !."
        )

    def _compare(self, left: ast.expr, sign: ast.cmpop, right: ast.expr) -> pd.Series:
        if isinstance(sign, ast.In | ast.NotIn) and isinstance(right, ast.List | ast.Tuple):
            matches = (self._compare(left, ast.Eq(), choice) for choice in right.elts)
            found = functools.reduce(operator.or_, matches, pd.Series(False, self.data.index))
            return found if isinstance(sign, ast.In) else ~found
        one, other = self.value(left), self.value(right)
        if type(sign) not in _COMPARISONS or pd.Series not in (type(one), type(other)):
            raise ValueError(f"A comparison needs a column, and a sign or in [...]. {_HOW}")
        is_order = not isinstance(sign, ast.Eq | ast.NotEq)
        if isinstance(one, pd.Series):
            one, other = self._comparable(one, other, is_order)
        else:
            other, one = self._comparable(other, one, is_order)
        result = _COMPARISONS[type(sign)](one, other)
        return result.astype("boolean").mask(pd.isna(one) | pd.isna(other))

    def _coded(self, values: Any) -> Any:
        """A labelled column as the numbers behind its labels. Anything else stays."""
        codes = self.data.attrs.get("value_codes", {}).get(getattr(values, "name", None))
        is_labelled = codes and isinstance(values.dtype, pd.CategoricalDtype)
        return values.astype(object).map(codes).astype(float) if is_labelled else values

    def _comparable(self, column: pd.Series, other: Any, is_order: bool) -> tuple[Any, Any]:
        """Both sides in one kind. Text is compared with labels, and numbers with codes."""
        if isinstance(other, str):
            return self._with_text(column, other, is_order)
        column, other = self._coded(column), self._coded(other)
        if _kind(column) != _kind(other):
            raise ValueError(
                f"{show(column.name)} holds {_kind(column)}, such as "
                f"{listing(column.dropna().unique(), 3)}, but is compared with {_kind(other)}. "
                "Text and dates go in quotes."
            )
        if _kind(column) == "text" and is_order:
            return _as_dates(column), _as_dates(other)
        if _kind(column) == "text":
            return column.astype(object), other.astype(object)
        return column, other

    def _with_text(self, column: pd.Series, text: str, is_order: bool) -> tuple[Any, Any]:
        if _kind(column) == "numbers":
            labels = self.data.attrs.get("unapplied_labels", {}).get(column.name, {})
            codes = [code for code, label in labels.items() if label == text]
            if len(codes) != 1:
                raise ValueError(f"{show(column.name)} holds numbers, not the text {show(text)}.")
            return column, codes[0]
        if _kind(column) == "dates":
            return column, text
        is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
        if is_order and not is_ordered:
            return _as_dates(column), text
        if text not in (values := column.dropna().unique().tolist()):
            raise unknown(f"value of {show(column.name)}:", text, values)
        return column, text


def _kind(values: Any) -> str:
    dtype = values.dtype if isinstance(values, pd.Series) else pd.Series([values]).dtype
    if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
        return "dates"
    return "numbers" if pd.api.types.is_numeric_dtype(dtype) else "text"


def _as_dates(column: pd.Series) -> pd.Series:
    """Text has an order only as dates: the alphabet would put 1990m10 before 1990m7."""
    try:
        return pd.to_datetime(column.astype(object), format="ISO8601")
    except ValueError as error:
        raise ValueError(
            f"{show(column.name)} holds text, such as {listing(column.dropna().unique(), 3)}, "
            "which has no order. List the values to keep with in [...]."
        ) from error
