"""Labelled estimates with their replicates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from transition_did.common.arrays import Array, distinct_rows, ratio, sum_by
from transition_did.common.checks import (
    count,
    level,
    listing,
    one_of,
    period_text,
    show,
)
from transition_did.common.notes import Note, Notes
from transition_did.exceptions import InferenceWarning, TransitionDiDError
from transition_did.inference import hypotheses
from transition_did.inference.draws import Draws, ScoreDraws
from transition_did.report import figures
from transition_did.report.labels import GivenLabels, Labels, choose
from transition_did.report.tables.summary import (
    ShownAsSummary,
    Summary,
    estimates_table,
    types_table,
)
from transition_did.report.text import binned_names

_MOST_PLACEBO_PATHS = 60
_TIME_LABELS = ("event_time", "cohort", "period")


@dataclass(frozen=True)
class Display:
    """How estimates are shown. ``figure`` names a function of `report.figures`."""

    title: str
    figure: str = "effects"
    reference: int | None = None  # the event time that is zero by construction
    extra: Mapping[str, Array] = field(default_factory=dict)  # further columns of the frame
    model: str = ""  # which model's colour and marker to use
    outcome: str = ""  # a name for the axis
    alerts: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    by: str = ""  # the variable behind the label ``subgroup``
    quantity: str = ""  # what the axis shows, unless it is the effect on a share
    estimand: str = ""  # for `tidy`; by default the title
    remarks: tuple[str, ...] = ()  # explanations, where ``notes`` are warnings
    binned: tuple[int | None, int | None] = (None, None)  # the ends that hold the times beyond
    first_treated: str = ""  # among bins of event times

    def style(self, ax: Any, alpha: float, has_errors: bool = False) -> figures.Style:
        shared = ("reference", "model", "outcome", "quantity", "binned", "first_treated")
        chosen = {name: getattr(self, name) for name in shared}
        return figures.Style(ax, alpha, has_errors=has_errors, **chosen)


@dataclass(frozen=True)
class EstimatesParts:
    """What `Estimates` hold."""

    labels: pd.DataFrame
    draws: Draws
    display: Display

    @cached_property
    def index(self) -> pd.Index:
        labels = self.labels.copy()
        if labels.shape[1] == 1:
            return pd.Index(labels.iloc[:, 0])
        return pd.MultiIndex.from_frame(labels)

    @property
    def notes(self) -> list[Note]:
        draws, title = self.draws, self.display.title
        if not (n_failed := draws.n_failed):
            return list(self.display.notes)
        said = f"Some estimate ({title}) has no {draws.method} error."
        if not draws.kind.is_linear:
            outcome = (
                "Its errors come from the other draws"
                if draws.kind.is_random
                else "It has no error"
            )
            said = (
                f"{count(n_failed, f'{draws.method} draw')} of {draws.n_replicates:,} gave no "
                f"value for some estimate ({title}). {outcome}."
            )
        return [*self.display.notes, Note(said, cause="draws without a value")]


def cross(*axes: Mapping[str, Any]) -> pd.DataFrame:
    """One row of labels for each entry of an array with these axes, in the array's order."""
    shape = [len(next(iter(axis.values()))) for axis in axes]
    positions = np.indices(shape).reshape(len(shape), -1)
    return pd.DataFrame(
        {
            name: pd.Index(labels).take(at)
            for axis, at in zip(axes, positions, strict=True)
            for name, labels in axis.items()
        }
    )


class Estimates(ShownAsSummary):
    """Labelled estimates with their replicates. Results objects return them.

    Without draws (``n_boot=0``), errors, p-values and intervals are NaN.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> results = td.TWFEDiD.from_formula("lfs ~ treat | id + month", data).fit(n_boot=99)
    >>> list(results.event_study().to_frame().columns[:4])
    ['category', 'event_time', 'estimate', 'std_error']
    """

    def __init__(self, labels: pd.DataFrame, draws: Draws, display: Display) -> None:
        self.parts = EstimatesParts(labels.reset_index(drop=True), draws, display)
        self._labels, self._draws, self._display = self.parts.labels, draws, display
        for note in self.parts.notes[len(display.notes) :]:
            Notes().give(note, InferenceWarning)

    @property
    def _index(self) -> pd.Index:
        """A copy, since some table makers rename the index that they are given."""
        return self.parts.index.copy()

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=self._index, name=name, copy=True)

    @property
    def params(self) -> pd.Series:
        """The point estimates."""
        return self._series(self._draws.values[:, 0], "estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._series(self._draws.errors, "std_error")

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their errors; NaN where the error is zero."""
        return self._series(ratio(self._draws.values[:, 0], self._draws.errors), "t")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided pointwise p-values."""
        return self._series(self._draws.pvalues, "p_value")

    @property
    def draws(self) -> pd.DataFrame:
        """The bootstrap draws or jackknife replicates, one in each row, as they came."""
        if self._draws.kind.is_linear:
            raise TransitionDiDError(
                f"{self._draws.method.capitalize()} errors have no draws. Use cov_params(), or "
                "inference='bootstrap'."
            )
        return pd.DataFrame(self._draws.values[:, 1:].T, columns=self._index, copy=True)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix. It is singular where effects sum to zero."""
        draws, index = self._draws, self._index
        covariance = draws.directions @ draws.directions.T
        np.fill_diagonal(covariance, 1.0)
        return pd.DataFrame(covariance * np.outer(draws.errors, draws.errors), index, index)

    def conf_int(self, alpha: float = 0.05, uniform: bool = False) -> pd.DataFrame:
        """Confidence limits in the columns 0 and 1; with ``uniform``, a band across periods."""
        return pd.DataFrame(self._limits(alpha, uniform), self._index, [0, 1])

    def _limits(self, alpha: float, uniform: bool) -> Array:
        draws, alpha = self._draws, level(alpha)
        critical = draws.pointwise(alpha)
        if uniform and len(draws.values):
            fixed = [name for name in self._labels if name not in _TIME_LABELS]
            group = distinct_rows(pd.factorize(self._labels[name])[0] for name in fixed)[0]
            critical = draws.uniform(alpha, group)
        estimate, margin = draws.values[:, 0], critical * draws.errors
        return np.stack([estimate - margin, estimate + margin], axis=1)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A tidy frame: labels, estimates, errors, p-values, intervals and uniform bands."""
        pointwise, band = (self._limits(alpha, uniform) for uniform in (False, True))
        columns = {
            "estimate": self._draws.values[:, 0],
            "std_error": self._draws.errors,
            "p_value": self._draws.pvalues,
            "conf_low": pointwise[:, 0],
            "conf_high": pointwise[:, 1],
            "band_low": band[:, 0],
            "band_high": band[:, 1],
        }
        return pd.DataFrame({**self._labels, **columns, **self._display.extra}, copy=True)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """`to_frame` under the name that broom and pyfixest use, with the ``estimand``."""
        return self.to_frame(alpha).assign(estimand=self._display.estimand or self._display.title)

    @property
    def param_names(self) -> list[str]:
        """The names that tests use: ``employed``, or ``employed[0]`` with further labels."""
        names = []
        for first, *rest in self._labels.itertuples(index=False):
            names.append(f"{first}[{', '.join(map(period_text, rest))}]" if rest else str(first))
        return names

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear restrictions one at a time, as statsmodels does.

        ``r_matrix`` is text such as ``"employed = 0, olf = unemployed"`` in `param_names`, a
        matrix, or a pair of a matrix and its right-hand side. Under the jackknife, ``sd`` is the
        adjusted error that the intervals use.
        """
        return hypotheses.t_test(self._draws, hypotheses.parse(r_matrix, self.param_names))

    def wald_test(
        self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear restrictions jointly: by F, or by chi-squared with ``use_f=False``.

        ``r_matrix`` is as in `t_test`. Restrictions that the others imply are not counted.
        The F statistic is statsmodels', but its p-value is Hotelling's, which allows for few
        clusters and draws. The chi-squared test does not.
        ``scalar`` is accepted for statsmodels' sake; the statistic is always one number.
        """
        restrictions = hypotheses.parse(r_matrix, self.param_names)
        return hypotheses.wald_test(self._draws, restrictions, use_f is None or bool(use_f))

    def equality_test(self, label: str) -> ContrastResults:
        """Test that rows which differ only in ``label``, such as ``"cohort"``, are equal.

        The result has ``statistic`` and ``pvalue``. A base period that is zero by construction is
        left out, and so, with a warning, are rows without a standard error.
        """
        one_of("label", label, self._labels)
        errors, others = self._draws.errors, [name for name in self._labels if name != label]
        is_reference = np.zeros(len(errors), dtype=bool)
        if self._display.reference is not None and "event_time" in self._labels:
            is_reference = (self._labels["event_time"] == self._display.reference).to_numpy()
        lacking = np.isnan(errors) & bool(self._draws.n_replicates)
        if lacking.any():
            Notes().warn(
                f"The test leaves out {label} {listing(self._labels[label][lacking].unique())}, "
                "for lack of a standard error.",
                InferenceWarning,
            )
        usable = self._labels[~lacking & ~is_reference]
        groups = usable.groupby(others, sort=False) if others else [(None, usable)]
        pairs = [(rows.index[0], other) for _, rows in groups for other in rows.index[1:]]
        if not pairs:
            raise TransitionDiDError(
                f"No two rows with standard errors differ in {show(label)} alone, so there is "
                "nothing to compare."
            )
        matrix = np.zeros((len(pairs), len(errors)))
        np.put_along_axis(matrix, np.array(pairs), np.array([-1.0, 1.0]), axis=1)
        return self.wald_test(matrix)

    def summary(self, alpha: float = 0.05, *, labels: GivenLabels = None) -> Summary:
        """The estimates as a statsmodels ``Summary``. ``labels`` is as in `plot`."""
        tables = [table_of(self, alpha)]
        remarks = [*self._display.remarks, *self._draws.explanation]
        summary = Summary(tables, self.parts.notes, remarks, self._display.alerts)
        return Labels.for_frame(labels, self._labels).in_summary(summary)

    def plot(
        self,
        category: str | None = None,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        origin: str | None = None,
        labels: GivenLabels = None,
        levels: bool = False,
    ) -> figures.Figure:
        """Draw the estimates of one category, or of all, and return the matplotlib figure.

        ``ax`` is one axes, which is divided if there are several panels, or one for each panel.
        For transition differences, ``category`` is the destination and ``origin`` the origin,
        and ``levels`` draws each arm's rates in place of their difference.
        ``labels`` gives names to show in place of some categories or types, as in
        ``{"olf": "Inactive", "type 1": "Stayers"}``.
        """
        display, frame = self._display, to_draw(self, alpha)
        if frame.empty:
            raise TransitionDiDError("There is nothing to draw: no treated unit has a comparison.")
        if levels and "control" not in frame:
            raise TransitionDiDError(
                "levels=True draws the rates behind transition_differences(), and these estimates "
                "hold none. A fit that was saved before version 0.6 must be fitted again."
            )
        if origin is not None:
            origins = list(frame["origin"].unique()) if "origin" in frame else []
            frame = frame[one_of("origin", str(origin), origins) == frame["origin"]]
        if "subgroup" in frame:
            frame["subgroup"] = [f"{display.by} = {label}" for label in frame["subgroup"]]
        style = display.style(ax, alpha, has_errors=self._draws.n_replicates > 0)
        draw = figures.levels if levels else getattr(figures, display.figure)
        names = Labels.for_frame(labels, self._labels)
        return draw(names.in_frame(choose(frame, category)), style)

    def __repr__(self) -> str:
        frame = pd.concat([self.params, self.bse], axis=1)
        display = self._display
        return "\n".join([*display.alerts, display.title, frame.to_string(max_rows=40)])


def rows_of(estimates: Estimates, rows: Array) -> Estimates:
    parts = estimates.parts
    extra = {name: values[rows] for name, values in parts.display.extra.items()}
    display = replace(parts.display, extra=extra)
    return Estimates(parts.labels.iloc[rows], parts.draws.take(rows), display)


def to_draw(estimates: Estimates, alpha: float) -> pd.DataFrame:
    """The tidy frame, with what only a figure shows."""
    frame, labels, draws = estimates.to_frame(alpha), estimates.parts.labels, estimates.parts.draws
    if list(labels) == ["category", "event_time"]:
        paths = draws.placebo_paths(_MOST_PLACEBO_PATHS)
        frame = frame.join(pd.DataFrame(paths).add_prefix("placebo "))
    if isinstance(draws, ScoreDraws):
        is_outside = (frame["band_low"] > 0) | (frame["band_high"] < 0)
        frame["rejects"] = is_outside & np.isfinite(draws.scores)
    if estimates.parts.display.figure == "bias":
        keys = [name for name in ("category", *_TIME_LABELS) if name in labels]
        key, first = distinct_rows(pd.factorize(labels[name])[0] for name in keys)
        sums = sum_by(key, draws.values, len(first))
        totals = replace(draws.take(first), values=sums)
        frame["total_margin"] = (totals.pointwise(alpha) * totals.errors)[key]
    return frame


def of_category(estimates: Estimates, category: str | None) -> Estimates:
    """The rows of one category, or of the transitions that end in it. With None, all rows."""
    if category is None:
        return estimates
    return rows_of(estimates, choose(estimates.parts.labels, category).index.to_numpy())


def equality_pvalue(groups: Estimates, label: str) -> float:
    """NaN where the groups cannot be tested."""
    try:
        return float(groups.equality_test(label).pvalue)
    except TransitionDiDError:
        return np.nan


def table_of(estimates: Estimates, alpha: float, title: str | None = None) -> Any:
    """One table of a summary."""
    parts, frame = estimates.parts, estimates.to_frame(alpha)
    if parts.display.estimand == "type_mean":
        return types_table(
            title or parts.display.title, frame, "quantity", parts.draws.n_replicates > 0
        )
    has_band = any(name in parts.labels for name in (*_TIME_LABELS, "horizon"))
    if parts.display.figure == "differences":  # The rates' levels would not fit the line.
        frame = frame.drop(columns=list(parts.display.extra))
    for end, name in binned_names(parts.display.binned).items():
        frame["event_time"] = frame["event_time"].astype(object).replace({end: name})
    if "history" in frame and not has_band:  # A small table of terms shows no factors.
        frame = frame.drop(columns=list(parts.display.extra))
    frame.insert(list(frame).index("p_value"), "t", estimates.tvalues.to_numpy())
    if parts.draws.kind.leaves_one_out and not isinstance(parts.draws, ScoreDraws):
        correction, at = parts.draws.correction, list(frame).index("t")
        has_error = np.isfinite(parts.draws.errors)
        frame.insert(at, "df", np.where(has_error, [f"{df:.1f}" for df in correction.df], ""))
        frame.insert(
            at, "divisor", np.where(has_error, [f"{a:.2f}" for a in correction.excess], "")
        )
        frame["t"] *= correction.excess
    return estimates_table(title or parts.display.title, frame, alpha, has_band)
