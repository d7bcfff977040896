"""The figures of studies: rival counterfactuals, balance, sensitivity and placebos."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from transition_did.report.figures import marks
from transition_did.report.figures.canvas import (
    FONT_SIZE,
    Canvas,
    Panels,
    dodge,
    event_axis,
    zero_line,
)
from transition_did.report.figures.marks import Legend
from transition_did.report.figures.styles import GREY, OBSERVED, Look, Style, look
from transition_did.report.labels import choose

_VISIBLE_GAP = 0.005  # between two methods' observed shares
_BALANCED = 0.1  # the customary limit of a standardised difference
_FAINT: Look = {"linestyle": "-", "linewidth": 0.7, "markersize": 2.2, "alpha": 0.5}
_RULE_SHADES = ("#555555", "#999999")
_RULE_MARKERS = "x+1<>*h"
_RULE_DASHES = ("--", ":", "-.")


def descriptives(frame: pd.DataFrame, style: Style) -> Figure:
    """The arms' raw shares by event time, and then how many units stand behind them."""
    categories = list(frame["category"].unique())
    canvas = Canvas(len(categories) + 1, style.ax)
    for i, (arm, rows) in enumerate(frame.groupby("arm", sort=False)):
        for ax, category in zip(canvas.axes, categories, strict=False):
            of_category = choose(rows, category)
            (line,) = ax.plot(of_category["event_time"], of_category["share"], **look(i))
        canvas.legend[arm.capitalize()] = line
        canvas.axes[-1].plot(of_category["event_time"], of_category["units"], **look(i))
    for ax in canvas.axes:
        event_axis(ax, frame["event_time"])
    for ax in canvas.axes[:-1]:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.axes[-1].set_ylim(bottom=0)
    return canvas.finish("Event time", "", [*(f"Share: {name}" for name in categories), "Units"])


def counterfactuals(frame: pd.DataFrame, style: Style, in_percent: bool = False) -> Figure:
    """The treated's observed shares, and what each method says they would have been."""
    canvas = Panels(frame, "category", style.ax)
    looks = style.method_looks(frame["method"].unique())
    observed: Legend = {}
    methods: Legend = {}
    regions: Legend = {}
    for ax, panel in canvas:
        observed |= _observed(ax, panel[panel["series"] == "observed"], looks)
        untreated = panel[(panel["series"] == "counterfactual") & (panel["event_time"] >= 0)]
        for method, rows in untreated.groupby("method", sort=False):
            methods[method] = ax.plot(rows["event_time"], rows["estimate"], **looks[method])[0]
        event_axis(ax, frame["event_time"])
        regions |= marks.impossible(ax)
        if in_percent:
            ax.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.legend = observed | methods | regions
    ylabel = style.of_outcome("Share of the treated")
    aside = "the methods' samples differ" if len(observed) > 1 else ""
    return canvas.finish("Event time", ylabel, aside=aside)


def _observed(ax: Axes, frame: pd.DataFrame, looks: dict[str, Look]) -> Legend:
    """One line for all methods, and one more for each sample that has other shares."""
    samples: dict[str, pd.Series] = {}  # under the first method that has each
    for method, rows in frame.groupby("method", sort=False):
        shares = rows.set_index("event_time")["estimate"]
        gaps = {first: (shares - theirs).abs().max() for first, theirs in samples.items()}
        first = next((first for first, gap in gaps.items() if not gap > _VISIBLE_GAP), method)
        # Methods that agree may cover different periods.
        samples[first] = samples.get(first, shares).combine_first(shares)
    (_, common), *others = samples.items()
    legend = {"Observed": ax.plot(common.index, common, **OBSERVED)[0]}
    for method, shares in others:
        faint: Look = looks[method] | _FAINT
        legend[f"Observed in the sample of {method}"] = ax.plot(shares.index, shares, **faint)[0]
    return legend


def balance(frame: pd.DataFrame, style: Style) -> Figure:
    """A love plot: each covariate's standardised difference, before and after weighting."""
    by = ["cohort"] if "cohort" in frame else []
    frame = frame.assign(panel=marks.join_labels(frame, by))
    covariates = list(frame["covariate"].unique())
    canvas = Panels(frame, "panel", style.ax, height=0.7 + 0.25 * len(covariates))
    stages = {
        "Before weighting": ("std_diff_before", look(0, color=GREY, markerfacecolor="white")),
        "After weighting": ("std_diff_after", style.model_look()),
    }
    for ax, rows in canvas:
        y = [-covariates.index(name) for name in rows["covariate"]]
        ax.hlines(y, rows["std_diff_before"], rows["std_diff_after"], "#BBBBBB", linewidth=0.8)
        for name, (column, stage_look) in stages.items():
            point: Look = stage_look | {"linestyle": "", "markersize": 5}
            canvas.legend[name] = ax.plot(rows[column], y, **point)[0]
        for limit in (-_BALANCED, _BALANCED):
            line = ax.axvline(limit, color=GREY, linewidth=0.8, linestyle=":")
        canvas.legend[f"\N{PLUS-MINUS SIGN}{_BALANCED}"] = line
        marks.name_rows(ax, covariates, 36 if len(canvas.axes) == 1 else 24)
        ax.locator_params(axis="x", nbins=8 if len(canvas.axes) == 1 else 4)
    canvas.share_axes()
    canvas.reserve(1.2)
    return canvas.finish("Standardised difference", "")


def sensitivity(frame: pd.DataFrame, x: str, marked: dict[str, pd.Series], style: Style) -> Figure:
    """The bounds on the effect, and their interval, as the violation ``x`` grows."""
    canvas = Panels(frame, "category", style.ax)
    for category, (ax, rows) in zip(canvas.titles, canvas, strict=True):
        zero_line(ax)
        canvas.legend |= _bounds(ax, rows[x], rows, style)
        for (name, values), dashes in zip(marked.items(), ("--", ":"), strict=False):
            canvas.legend |= _threshold(ax, name, values.get(category, np.nan), rows[x], dashes)
        ax.locator_params(axis="x", nbins=8 if len(canvas.axes) == 1 else 4)
    xlabel = f"Allowed violation ({x})"
    return canvas.finish(xlabel, style.of_outcome("Effect on the share"))


def _bounds(ax: Axes, x: pd.Series, rows: pd.DataFrame, style: Style) -> Legend:
    line = style.model_look(linestyle="-")
    if len(rows) > 12:
        line["marker"] = ""
    colour = line["color"]
    ax.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=0.3, linewidth=0)
    ax.plot(x, rows["lower"], **line)
    legend: Legend = {"Bounds": ax.plot(x, rows["upper"], **line)[0]}
    if rows["conf_low"].notna().any():
        limits = rows["conf_low"], rows["conf_high"]
        interval = ax.fill_between(x, *limits, color=colour, alpha=0.16, linewidth=0.6)
        legend[f"{style.level} interval"] = interval
    return legend


def _threshold(ax: Axes, name: str, value: float, x: pd.Series, dashes: str) -> Legend:
    """A vertical line; for a value beyond the grid, a remark that does not stretch the axis."""
    if not np.isfinite(value):
        return {}
    if x.min() <= value <= x.max():
        return {name: ax.axvline(value, color="black", linewidth=1, linestyle=dashes)}
    height = 0.97 - 0.1 * len(ax.texts)
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    remark = f"{name}: {value:.3g}"
    ax.text(
        0.03, height, remark, transform=ax.transAxes, va="top", fontsize=FONT_SIZE, bbox=backing
    )
    return {}


def placebo(gaps: pd.DataFrame, errors: pd.DataFrame, style: Style) -> Figure:
    """The real gaps before treatment among those of each rule, beside the methods' bias."""
    n_rules, n_methods = errors["rule"].nunique(), errors["method"].nunique()
    canvas = Canvas(2, style.ax, height=max(2.8, 0.6 + 0.085 * n_rules * n_methods))
    left, right = canvas.axes
    canvas.legend = _gaps(left, gaps) | _biases(right, errors, style)
    titles = ["Gaps before treatment (rules scaled)", "Bias under each rule"]
    figure = canvas.finish("Event time", style.of_outcome("Treated minus control share"), titles)
    right.set_xlabel(canvas.fitted(f"Bias: {errors['category'].iloc[0]}"))
    return figure


def _gaps(ax: Axes, gaps: pd.DataFrame) -> Legend:
    zero_line(ax)
    real = gaps[gaps["rule"] == "real"]
    legend = {"Real gaps": ax.plot(real["event_time"], real["gap"], **OBSERVED)[0]}
    # The rules are grey, since colours stand for the methods in the other panel.
    for i, (rule, rows) in enumerate(gaps[gaps["rule"] != "real"].groupby("rule", sort=False)):
        line = look(
            i,
            color=_RULE_SHADES[i % len(_RULE_SHADES)],
            marker=_RULE_MARKERS[i % len(_RULE_MARKERS)],
            linestyle=_RULE_DASHES[i % len(_RULE_DASHES)],
            markersize=4.5,
        )
        legend[f"Rule: {rule}"] = ax.plot(rows["event_time"], rows["gap"], **line)[0]
    if len(gaps):
        event_axis(ax, gaps["event_time"])
    return legend


def _biases(ax: Axes, errors: pd.DataFrame, style: Style) -> Legend:
    rules, methods = list(errors["rule"].unique()), list(errors["method"].unique())
    looks = style.method_looks(methods)
    legend = {}
    for i, (method, rows) in enumerate(errors.groupby("method", sort=False)):
        y = -rows["rule"].map(rules.index).to_numpy(float) - dodge(i, len(methods), 0.75)
        point: Look = looks[method] | {"linestyle": ""}
        legend[method] = ax.plot(rows["bias"], y, **point)[0]
    for boundary in range(1, len(rules)):
        ax.axhline(0.5 - boundary, color="#DDDDDD", linewidth=0.6, zorder=0)
    marks.name_rows(ax, rules, 16)
    ax.locator_params(axis="x", nbins=4)
    return legend
