"""Linear restrictions on estimates, tested as in statsmodels."""

from __future__ import annotations

import re
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints
from scipy import linalg
from statsmodels.stats.contrast import ContrastResults

from transition_did.common.arrays import Array, ratio
from transition_did.common.checks import count, listing, show
from transition_did.exceptions import TransitionDiDError
from transition_did.inference.draws import Draws, ScoreDraws
from transition_did.report.tables.summary import Summary, frame_table

_SINGULAR = 1e-6  # a singular value of the restrictions' correlations, below which one is redundant
_SCIENTIFIC = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)[eE][-+]?\d{1,3}(?!\w)")
_UNREADABLE = (
    FormulaicError,
    ArithmeticError,
    KeyError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


class _Contrast(ContrastResults):
    """statsmodels' result of a test, which a notebook shows as a table."""

    def _repr_html_(self) -> str:
        columns = {"statistic": np.ravel(self.statistic), "p-value": np.ravel(self.pvalue)}
        if self.distribution == "t":
            columns = {"estimate": np.ravel(self.effect), "std err": np.ravel(self.sd)} | columns
        frame = pd.DataFrame(columns)
        frame.insert(0, "test", range(1, len(frame) + 1))
        name = {"chi2": "Chi-squared"}.get(self.distribution, self.distribution)
        return Summary([frame_table(f"{name} test", frame, 1)]).as_html()


class Restrictions(NamedTuple):
    """``matrix @ estimates = values``."""

    matrix: Array
    values: Array


def parse(given: Any, names: list[str]) -> Restrictions:
    """From text, a list of texts, a matrix, or a pair of a matrix and its right-hand side."""
    if isinstance(given, list | tuple) and given and all(isinstance(g, str) for g in given):
        given = ", ".join(given)
    try:
        matrix, values = _from_text(given, names) if isinstance(given, str) else _from_arrays(given)
        if matrix.shape[1:] != (len(names),):
            raise ValueError(f"a matrix needs {count(len(names), 'column')}")
        if not (np.isfinite(matrix).all() and matrix.any(axis=1).all() and matrix.size):
            raise ValueError("each restriction must name an estimate")
    except _UNREADABLE as error:
        cause = str(error).strip().splitlines()[0]
        raise TransitionDiDError(
            f"The hypothesis {show(given) if isinstance(given, str) else 'given'} cannot be read "
            f"({cause}). Write it as in '`{names[0]}` = 0', with backticks around a name that is "
            f"a number. The names are {listing(names)}."
        ) from error
    return Restrictions(matrix, values)


def _from_arrays(given: Any) -> tuple[Array, Array]:
    is_pair = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0
    matrix = np.atleast_2d(np.asarray(given[0] if is_pair else given, dtype=float))
    values = np.ravel(np.asarray(given[1] if is_pair else 0, dtype=float))
    return matrix, np.broadcast_to(values, len(matrix))


def _from_text(text: str, names: list[str]) -> tuple[Array, Array]:
    """Labels may hold any character, so each becomes a plain word before formulaic reads it."""
    bare = [name for name in names if not re.fullmatch(r"[-+]?[\d.]+", name)]
    spellings = {f"`{name}`": name for name in names} | {name: name for name in bare}
    pattern = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
    words = {name: f"estimate_{i}_" for i, name in enumerate(names)}
    plain = re.sub(rf"(?<![\w.])(?:{pattern})(?![\w.])", lambda m: words[spellings[m[0]]], text)
    plain = _SCIENTIFIC.sub(lambda m: f"{Decimal(m[0]):f}", plain).replace("==", "=")
    rows = []
    for restriction in plain.split(","):
        sides = restriction.strip().split("=")  # a = b = c is two restrictions.
        sides = [s.strip() for s in sides] + ["0"] * (len(sides) == 1)
        rows += [f"({left}) - ({right})" for left, right in zip(sides, sides[1:], strict=False)]
    signed = re.sub(r"\(\s*-", "(0 -", ", ".join(rows))
    parsed = LinearConstraints.from_spec(signed, variable_names=list(words.values()))
    return np.asarray(parsed.constraint_matrix, float), np.asarray(parsed.constraint_values, float)


class _Combined(NamedTuple):
    effect: Array
    factor: Array  # (restrictions, replicates): its rows' inner products are the covariances
    scale: Array  # the error that each would have if its terms were perfectly correlated
    df: Array


def _combine(draws: Draws, matrix: Array) -> _Combined:
    if not draws.n_replicates:
        raise TransitionDiDError("A test needs standard errors. Fit again with n_boot=999.")
    involved, used = matrix != 0, (matrix != 0).any(axis=0)
    errors = (draws.errors / draws.correction.excess)[used]
    factor = matrix[:, used] @ (draws.directions[used] * np.nan_to_num(errors)[:, None])
    factor[involved[:, used] @ np.isnan(errors)] = np.nan
    estimates = draws.values[used, 0]
    effect = matrix[:, used] @ np.nan_to_num(estimates)
    effect[involved[:, used] @ np.isnan(estimates)] = np.nan
    df = np.where(involved, draws.correction.df, np.inf).min(axis=1)
    return _Combined(effect, factor, np.abs(matrix[:, used]) @ np.nan_to_num(errors), df)


def t_test(draws: Draws, restrictions: Restrictions) -> ContrastResults:
    effect, factor, scale, df = _combine(draws, restrictions.matrix)
    error = np.linalg.norm(factor, axis=1)
    error[error < _SINGULAR * scale] = 0
    t = ratio(effect - restrictions.values, error)
    return _Contrast(effect=effect, t=t, sd=error, df_denom=df[0] if np.ptp(df) == 0 else df)


def wald_test(draws: Draws, restrictions: Restrictions, use_f: bool) -> ContrastResults:
    """Redundant restrictions, as when effects sum to zero, do not count as degrees of freedom."""
    if isinstance(draws, ScoreDraws):
        restrictions = _independent(draws.on_the_t_scale(rescaled=False), restrictions)
        draws = draws.on_the_t_scale()
    effect, factor, scale, dfs = _combine(draws, restrictions.matrix)
    if np.isnan(factor).any() or np.isnan(effect).any():
        raise TransitionDiDError(
            "The hypothesis involves an estimate that has no standard error. Leave that one out."
        )
    scale = np.where(scale > 0, scale, 1.0)
    gap = (effect - restrictions.values) / scale
    axes, lengths, _ = np.linalg.svd(factor / scale[:, None], full_matrices=False)
    axes, lengths = axes[:, lengths > _SINGULAR], lengths[lengths > _SINGULAR]
    rank, df = len(lengths), float(dfs.min())
    if rank > draws.kind.most_restrictions(df, draws.n_replicates):
        raise TransitionDiDError(
            f"There are too few clusters or draws to test {count(len(gap), 'restriction')} "
            "jointly. Test fewer, or use the uniform band."
        )
    if not rank or np.abs(gap - axes @ (axes.T @ gap)).max() > 1e-4:
        raise TransitionDiDError(
            "The hypothesis restricts something that cannot vary, such as the sum of the effects "
            "over all categories or the base period's effect. Leave that restriction out."
        )
    wald = float(((axes.T @ gap / lengths) ** 2).sum())
    if not use_f:
        return _Contrast(
            chi2=wald, df_denom=rank, statistic=wald, distribution="chi2", dist_args=(rank,)
        )
    return _hotelling(wald / rank, rank, df, draws)


def _independent(draws: Draws, restrictions: Restrictions) -> Restrictions:
    """Without those that the others imply. A score's error no longer shows which these are."""
    rank = int(wald_test(draws, restrictions, use_f=True).df_num)
    _, factor, scale, _ = _combine(draws, restrictions.matrix)
    order = linalg.qr(ratio(factor, scale[:, None], 0.0).T, mode="r", pivoting=True)[1]
    return Restrictions(*(part[order[:rank]] for part in restrictions))


def _hotelling(statistic: float, rank: int, df: float, draws: Draws) -> ContrastResults:
    """Refer statsmodels' F statistic to Hotelling's law, which is a scaled F.

    A covariance from few clusters or draws is noisy in every direction, and its inverse too large.
    The plain F law ignores that: with 24 clusters and 10 restrictions it rejects 30% of true nulls.
    """
    if rank > 1:
        df = draws.kind.joint_df(df, draws.n_replicates)
    remaining = max(df - rank + 1, min(df, 1.0))
    results = _Contrast(F=statistic, df_denom=remaining, df_num=rank)
    results.dist_args = (rank, remaining, 0, df / remaining)
    results.pvalue = results.dist.sf(statistic, *results.dist_args)
    return results
