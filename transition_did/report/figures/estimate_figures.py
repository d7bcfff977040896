"""The figures of estimates. Each takes a tidy frame, and returns the matplotlib figure."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from transition_did.report.figures import marks
from transition_did.report.figures.canvas import (
    Canvas,
    Panels,
    dodge,
    event_axis,
    treatment_line,
    zero_line,
)
from transition_did.report.figures.effect_figures import TimeAxis, forest
from transition_did.report.figures.marks import TIME_LABELS, Legend, join_labels
from transition_did.report.figures.styles import OBSERVED, Style, look
from transition_did.report.text import type_name

_MOST_TERMS = 7


def flows(frame: pd.DataFrame, style: Style) -> Figure:
    words = frame["direction"].map({"inflow": "inflow from ", "outflow": "outflow to "})
    panel = join_labels(frame, [name for name in ("category", "type") if name in frame])
    frame = frame.assign(panel=panel, series=words + frame["state"])
    time = next((name for name in TIME_LABELS if name in frame), None)
    label = style.of_outcome("Contribution to the effect")
    return _terms(frame, time, style, label) if time else forest(frame, style, label)


def bias(frame: pd.DataFrame, style: Style) -> Figure:
    is_history = frame["share_gap"].notna()
    names = join_labels(frame, [name for name in ("history", "type") if name in frame])
    frame = frame.assign(panel=frame["category"], series=names.where(is_history, frame["history"]))
    time = next((name for name in TIME_LABELS if name in frame), None)
    if time is None:
        return forest(frame, style, style.of_outcome(style.quantity or "Effect on the share"))
    is_used = frame["estimate"].groupby(frame["series"]).transform("any")
    label = style.of_outcome(style.quantity or "Contribution to the bias")
    return _terms(frame[is_history | is_used], time, style, label)


def _pool_smallest(frame: pd.DataFrame, time: str) -> pd.DataFrame:
    """With too many terms to tell apart, the smallest become one."""
    if frame.groupby("panel")["series"].nunique().max() <= _MOST_TERMS:
        return frame
    size = frame["estimate"].abs().groupby([frame["panel"], frame["series"]]).transform("sum")
    rank = size.groupby(frame["series"], sort=False).max().rank(ascending=False, method="first")
    small = frame["series"].map(rank) >= _MOST_TERMS
    rest = frame[small].groupby(["panel", time], sort=False, as_index=False)["estimate"].sum()
    return pd.concat([frame[~small], rest.assign(series="all other terms")], ignore_index=True)


def _terms(frame: pd.DataFrame, time: str, style: Style, ylabel: str) -> Figure:
    """The terms of a sum as lines, with their total."""
    frame = _pool_smallest(frame, time)
    names, timeline = list(frame["series"].unique()), TimeAxis(frame, time)
    canvas = Panels(frame, "panel", style.ax)
    x = pd.Series(timeline.of(frame), frame.index)
    for ax, panel in canvas:
        zero_line(ax)
        total = panel["estimate"].groupby(x).sum(min_count=1)
        (line,) = ax.plot(total.index, total, color="#BBBBBB", linewidth=3.5, marker=".")
        canvas.legend["total"] = line
        if "total_margin" in panel and panel["total_margin"].notna().any():
            margin = panel["total_margin"].groupby(x).first()
            limits = total - margin, total + margin
            fill = ax.fill_between(total.index, *limits, color="#BBBBBB", alpha=0.4, linewidth=0)
            canvas.legend[f"its {style.level} interval"] = fill
        for name, rows in panel.groupby("series", sort=False):
            i = names.index(name)
            shifted = x[rows.index] + dodge(i, len(names), 0.4)
            canvas.legend[name] = marks.with_bars(ax, shifted, rows, look(i))
        timeline.label(canvas, ax, panel, style)
    aside = marks.intervals_note(frame, style)
    return canvas.finish(TIME_LABELS[time], ylabel, aside=aside)


def hazards(frame: pd.DataFrame, style: Style) -> Figure:
    titles = {"survival": "Not yet had the event", "hazard": "Has it now, of those at risk"}
    return counterfactual(frame.assign(category=frame["quantity"].map(titles)), style)


def counterfactual(frame: pd.DataFrame, style: Style) -> Figure:
    canvas = Panels(frame, "category", style.ax)
    for ax, panel in canvas:
        for name, rows in panel.groupby("series", sort=False):
            x, limits = rows["event_time"], (rows["conf_low"], rows["conf_high"])
            line = OBSERVED if name == "observed" else style.model_look()
            canvas.legend[name.capitalize()] = ax.plot(x, rows["estimate"], **line)[0]
            if name != "observed" and limits[0].notna().any():
                fill = ax.fill_between(x, *limits, color=line["color"], alpha=0.2, linewidth=0)
                canvas.legend[f"Its {style.level} interval"] = fill
        marks.keep_readable(ax, panel, has_bands=False)
        canvas.legend |= marks.impossible(ax)
        event_axis(ax, frame["event_time"])
    ylabel = style.of_outcome("Share of the treated")
    return canvas.finish("Event time", ylabel)


def differences(frame: pd.DataFrame, style: Style) -> Figure:
    types = list(frame["type"].sort_values().unique()) if "type" in frame else []

    def draw(ax: Axes, panel: pd.DataFrame) -> Legend:
        zero_line(ax)
        if len(types) > 1:
            return _bands_by_type(ax, panel, types, style)
        return marks.with_band(ax, panel["event_time"].to_numpy(), panel, style, style.model_look())

    has_bands = len(types) > 1 and frame["band_low"].notna().any()
    aside = f"{style.level} uniform band" if has_bands else ""
    return _transitions(frame, style, draw, "Treated minus control", aside)


def levels(frame: pd.DataFrame, style: Style) -> Figure:
    """The rates behind `differences`. The controls' are hollow and dashed."""
    has_types = "type" in frame and frame["type"].nunique() > 1
    frame = frame.assign(series=join_labels(frame, ["type"] if has_types else []))
    names = list(frame.sort_values("type")["series"].unique()) if has_types else [""]

    def draw(ax: Axes, panel: pd.DataFrame) -> Legend:
        legend = {}
        for name, rows in panel.groupby("series", sort=False):
            solid = look(names.index(name), linestyle="-")
            lines = {"treated": solid, "control": solid | {"linestyle": "--", "mfc": "white"}}
            for arm, line in lines.items():
                entry = f"{name}, {arm}" if name else arm
                legend[entry] = ax.plot(rows["event_time"], rows[arm], **line)[0]
        return legend

    return _transitions(frame, style, draw, "Transition rate")


def _transitions(
    frame: pd.DataFrame,
    style: Style,
    draw: Callable[[Axes, pd.DataFrame], Legend],
    ylabel: str,
    aside: str = "",
) -> Figure:
    """A grid with the origins in rows and the destinations in columns, or one transition."""
    origins, destinations = (list(frame[name].unique()) for name in ("origin", "destination"))
    n_panels = len(origins) * len(destinations)
    is_crowded = len(destinations) > 4
    if len(destinations) == 1 and len(origins) > 3:
        canvas = Canvas(n_panels, style.ax)
    else:
        height = None if len(origins) == 1 else 1.3 if n_panels > 16 else 1.8
        canvas = Canvas(n_panels, style.ax, len(destinations), height, least_width=1.3)
    first, last = frame["event_time"].min(), frame["event_time"].max()
    for (origin, destination), panel in frame.groupby(["origin", "destination"], sort=False):
        row, column = origins.index(origin), destinations.index(destination)
        ax = canvas.axes[row * len(destinations) + column]
        canvas.legend |= draw(ax, panel)
        event_axis(ax, frame["event_time"])
        if is_crowded:
            ax.set_xticks([first, last])
        ax.set(xlim=(first - 0.6, last + 0.6), ylim=np.clip(ax.get_ylim(), -1.05, 1.05))
        ax.locator_params(axis="y", nbins=3 if n_panels > 16 else 5)
    canvas.reserve(0.4)  # for the minus signs and decimals beside each panel
    titles = [f"{start} \N{RIGHTWARDS ARROW} {end}" for start in origins for end in destinations]
    return canvas.finish("Event time", style.of_outcome(ylabel), titles, aside)


def _bands_by_type(ax: Axes, panel: pd.DataFrame, types: list[Any], style: Style) -> Legend:
    legend: Legend = {}
    flags: Legend = {}
    for i, kind in enumerate(types):
        rows = panel[panel["type"] == kind]
        x = rows["event_time"] + dodge(i, len(types), 0.75)
        ax.vlines(x, rows["band_low"], rows["band_high"], look(i)["color"], linewidth=0.8)
        legend[type_name(kind)] = ax.plot(x, rows["estimate"], **look(i, linestyle=""))[0]
        flags |= marks.flags(ax, x, rows["estimate"], rows, style)
    return legend | flags


def shares(
    frame: pd.DataFrame, periods: list[str], starts: list[int], time_name: str, ax: Any
) -> Figure:
    """Raw shares by group and period, with the first treated periods marked."""
    canvas = Panels(frame, "category", ax)
    for panel, groups in canvas:
        for i, (name, rows) in enumerate(groups.groupby("group", sort=False)):
            canvas.legend[name] = panel.plot(rows["position"], rows["share"], **look(i))[0]
        for start in starts:
            treatment_line(panel, start)
        canvas.period_axis(panel, periods)
    return canvas.finish(time_name, "Share")
