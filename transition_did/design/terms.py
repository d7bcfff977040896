"""Evaluate a formula's terms through formulaic, on the frame's own index.

formulaic runs the code and supplies the transforms. Two things are added here. A result is put
back in the order of the frame's rows. And a term is missing wherever a value that it reads is
missing, which a comparison such as ``y == 1`` would hide, unless the term tests or fills it.
"""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from transition_did.common.arrays import Array
from transition_did.common.checks import count, listing, show, unknown
from transition_did.common.notes import Notes
from transition_did.design.columns import Columns, encode
from transition_did.design.formula import MARKERS, Term, named_column
from transition_did.exceptions import TransitionDiDError

_TESTS = {"isna", "notna", "isnull", "notnull", "isnan", "isfinite", "nan_to_num"}
_GROUPINGS = {"groupby", "rolling", "expanding", "ewm"}
# After one of these, what is missing is what the result says, not what the column said.
_FILLS = {"fillna", "ffill", "bfill", "interpolate", "combine_first", "shift"}
_FILLS |= {"diff", "pct_change", "mean", "median", "quantile", "min", "max", "std"}
_NAN = re.compile(r"(?i)\b(nan|pd\.NA)\b")
_REINDEXINGS = {"reset_index", "droplevel", "sort_index"}
_FITTED = {"bs", "cc", "cr", "cs", "poly", "center", "scale", "standardize"}


@dataclass(frozen=True)
class Evaluator:
    table: Columns
    scope: Mapping[str, Any]
    notes: Notes

    def __call__(self, term: Term) -> pd.Series | pd.DataFrame:
        """A term's values. Only a transform such as ``bs()`` gives several columns."""
        if term.is_column:
            return self.table[term.text]
        try:
            values = self.evaluate(term.tree())
            if not has_rows(values, self.table):
                raise ValueError(f"it must give one value for each of the {len(self.table):,} rows")
        except TransitionDiDError:
            raise
        except Exception as error:
            raise TransitionDiDError(
                f"The term {show(term.text)} could not be evaluated: {error}. "
                "Correct it, or make the column before you call the formula."
            ) from error
        return values

    def evaluate(self, tree: ast.expr) -> Any:
        match tree:
            case ast.Call(ast.Name(marker), [inner, *_], keywords) if marker in MARKERS:
                return self._with_levels(self.evaluate(inner), keywords, ast.unparse(inner))
        binder = _Binder(self, tree)
        tree = binder.visit(tree)
        inputs = {name: binder.variables[name] for name in _names(tree) & set(binder.variables)}
        if isinstance(tree, ast.Name) and inputs:
            return inputs[tree.id]
        missing = np.zeros(len(self.table), dtype=bool)
        for name in inputs.keys() - binder.tested:
            if has_rows(inputs[name], self.table):
                missing |= _is_missing(inputs[name])
        if not missing.any():
            return self.run(tree, inputs)
        if _names(tree) & _FITTED:  # A mean or a knot would be missing if one value were.
            return self._run_on(~missing, tree, inputs)
        values = self.run(tree, inputs)
        return values.mask(missing, axis=0) if has_rows(values, self.table) else values

    def run(self, tree: ast.expr, inputs: Mapping[str, Any]) -> Any:
        """The value of an expression. If it has one for each row, they are in the rows' order."""
        return align(self._execute(tree, inputs), self.table.index)

    def _execute(self, tree: ast.expr, inputs: Mapping[str, Any]) -> Any:
        space = {**TRANSFORMS, "pd": pd, **self.scope, **inputs}
        space |= dict.fromkeys(("I", *MARKERS), _same)
        space["Q"] = self.table.__getitem__
        code = ast.unparse(tree)
        if _local_names(tree):  # formulaic gives it no globals, so a lambda needs them passed in.
            names = ", ".join(sorted(_names(tree) & set(space)))
            code = f"(lambda {names}: {code})({names})"
        return stateful_eval(code, space, {}, {}, None)

    def _run_on(self, present: Array, tree: ast.expr, inputs: Mapping[str, Any]) -> Any:
        rows = pd.RangeIndex(len(present))
        subset = {
            name: value.set_axis(rows)[present] if has_rows(value, self.table) else value
            for name, value in inputs.items()
        }
        values = align(self._execute(tree, subset), rows[present])
        return values.reindex(rows).set_axis(self.table.index)

    def _with_levels(self, values: Any, keywords: list[ast.keyword], name: str) -> Any:
        """``C(x, levels=...)`` orders the categories. Any other value is missing."""
        given = [keyword.value for keyword in keywords if keyword.arg == "levels"]
        if not given:
            return values
        levels = list(self._execute(given[0], {}))
        codes = pd.Index(levels, dtype=object).get_indexer(values.astype(object))
        if (other := (codes < 0) & ~_is_missing(values)).any():
            self.notes.warn(
                f"{show(name)} is not among its levels= in {count(int(other.sum()), 'row')}: "
                f"{listing(values[other].unique(), 4)}. Those rows count as missing. List every "
                "value to keep them."
            )
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True), values.index)


class _Binder(ast.NodeTransformer):
    """Replaces the columns in an expression, and the results of fills, by variables."""

    def __init__(self, evaluator: Evaluator, tree: ast.expr) -> None:
        self._evaluator, self._table = evaluator, evaluator.table
        self._local = _local_names(tree)
        self._known = {*evaluator.scope, *TRANSFORMS, *dir(builtins), "pd", *self._local}
        self._sources: dict[str, str] = {}
        self.variables: dict[str, Any] = {}
        self.tested: set[str] = set()  # variables whose missing values the term deals with

    def _bind(self, source: str, value: Any) -> ast.Name:
        name = self._sources.setdefault(source, f"input_{len(self._sources)}_")
        self.variables[name] = value
        return ast.Name(name, ast.Load())

    def _reference(self, node: ast.expr) -> ast.AST:
        """A name, dotted or indexed: a column, a Series from outside the frame, or neither."""
        name, stem = named_column(node), ast.unparse(node).split(".")[0].split("[")[0]
        if name in self._table and name not in self._local:
            return self._bind(f"Q({name!r})", self._table[name])
        if name and stem not in self._table and stem not in self._known:
            raise unknown("column", name, self._table.names)
        is_outside = isinstance(self._evaluator.scope.get(stem), pd.Series | pd.DataFrame)
        if is_outside and not any(n in self._table or n in self._local for n in _names(node)):
            value = self._evaluator.run(node, {})
            if isinstance(value, pd.Series):
                return self._bind(ast.unparse(node), value)
        return self.generic_visit(node)

    visit_Name = visit_Attribute = visit_Subscript = _reference

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if isinstance(node.ops[0], ast.Eq | ast.NotEq):
            self._check_labels(node.left, node.comparators[:1])
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> Any:
        if named_column(node):
            return self._reference(node)
        if not isinstance(node.func, ast.Attribute):
            return self._with_arguments(node)
        method, owner = node.func.attr, node.func.value
        if method == "isin" and node.args and isinstance(node.args[0], ast.List | ast.Tuple):
            self._check_labels(owner, node.args[0].elts)
        if method in _REINDEXINGS and _ends_a_grouping(owner):
            return self.visit(owner)  # That result is in the rows' order already.
        is_library = ast.unparse(owner) in ("np", "pd")
        fills = method in _FILLS or (method == "replace" and bool(_NAN.search(ast.unparse(node))))
        fills = _ends_a_grouping(node) or (fills and not is_library)
        if fills and not _names(node) & self._local - _local_names(node):
            return self._bind(ast.unparse(node), self._fill(node))
        node.func.value = self.visit(owner)
        node = self._with_arguments(node)
        if method in _TESTS:
            self.tested |= _names(node)
        return node

    def _with_arguments(self, node: ast.Call) -> ast.Call:
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _fill(self, node: ast.Call) -> Any:
        """Evaluate a fill or a grouped statistic, on an input whose missing values are marked."""
        call: Any = self._with_arguments(node)
        while _is_grouping(call.func.value):
            owner: Any = call.func.value
            owner = owner.value if isinstance(owner, ast.Subscript) else owner
            call = self._with_arguments(owner)
        source = call.func.value
        call.func.value = self._bind(ast.unparse(source), self._evaluator.evaluate(source))
        return self._evaluator.run(node, self.variables)

    def _check_labels(self, column: ast.expr, wanted: list[ast.expr]) -> None:
        """Warn when a column of labels is compared with a value that it never takes."""
        name = named_column(column)
        levels = encode(self._table[name]).levels.tolist() if name in self._table else []
        values = [item.value for item in wanted if isinstance(item, ast.Constant)]
        absent = [value for value in values if value not in levels]
        codes = {text: code for code, text in self._table.unapplied_labels(str(name)).items()}
        if label := next((value for value in absent if value in codes), None):
            raise TransitionDiDError(
                f"The formula compares {show(name)} with the value label {show(label)}, but that "
                f"column holds numbers. Compare it with the code, {show(codes[label])}."
            )
        if levels and absent and any(isinstance(v, str) for v in (levels[0], *absent)):
            self._evaluator.notes.warn(
                f"The formula compares {show(name)} with {listing(absent)}, which it never equals. "
                f"Its values are {listing(levels)}: check the spelling, and use labels, not codes."
            )


def has_rows(value: Any, table: Columns) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame) and len(value) == len(table)


def align(result: Any, index: pd.Index) -> Any:
    """Put a result that has one value for each row on the rows' index. Leave any other alone."""
    values = getattr(result, "__wrapped__", result)  # formulaic wraps its transforms' results.
    if isinstance(values, dict):
        values = np.column_stack([v for key, v in values.items() if not str(key).startswith("__")])
    if not hasattr(values, "__len__") or np.shape(values)[:1] != (len(index),):
        return result
    if not isinstance(values, pd.Series | pd.DataFrame):
        return (pd.Series if np.ndim(values) == 1 else pd.DataFrame)(values).set_axis(index)
    if groups := list(range(values.index.nlevels - index.nlevels)):  # as after a rolling mean
        values = values.droplevel(groups)
    if values.index.equals(index) and (index.is_unique or not groups):
        return values
    if not (index.is_unique and index.isin(values.index).all()):
        raise ValueError(
            "the index of some values in it does not match the frame's, so they cannot be paired "
            "with the rows (give both the same index, without repeats)"
        )
    return values.reindex(index)


def _is_missing(values: pd.Series | pd.DataFrame) -> Array:
    if isinstance(values, pd.DataFrame):
        return np.asarray(values.isna().any(axis=1))
    return encode(values).codes < 0


def _same(values: Any, *_: Any, **__: Any) -> Any:
    return values


def _names(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _local_names(tree: ast.AST) -> set[str]:
    """The arguments of lambdas and the variables of comprehensions."""
    nodes = list(ast.walk(tree))
    stored = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return stored | {node.arg for node in nodes if isinstance(node, ast.arg)}


def _is_grouping(node: ast.AST) -> bool:
    match node.value if isinstance(node, ast.Subscript) else node:
        case ast.Call(ast.Attribute(_, method)):
            return method in _GROUPINGS
    return False


def _ends_a_grouping(node: ast.AST) -> bool:
    match node:
        case ast.Call(ast.Attribute(owner, method)):
            return method not in _GROUPINGS and _is_grouping(owner)
    return False
