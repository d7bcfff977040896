"""Effects over time, as a forest plot, and by the number of types."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from transition_did.report.figures import marks
from transition_did.report.figures.canvas import (
    FONT_SIZE,
    Canvas,
    Panels,
    dodge,
    event_axis,
    treatment_line,
    wrap,
    zero_line,
)
from transition_did.report.figures.marks import TIME_LABELS, Legend, join_labels
from transition_did.report.figures.styles import GREY, Look, Style, look
from transition_did.report.text import binned_names

_EFFECT = "Effect on the share"


def effects(frame: pd.DataFrame, style: Style) -> Figure:
    """A panel for each category, with a series for each method, subgroup, type or cohort."""
    labels = list(frame)[: list(frame).index("estimate")]
    time = next((name for name in TIME_LABELS if name in labels), None)
    by = [name for name in labels if name not in ("category", time)]
    frame = frame.assign(panel=frame["category"], series=join_labels(frame, by))
    label = style.of_outcome(style.quantity or _EFFECT)
    if time is None:
        return forest(frame if by else _in_one_panel(frame), style, label)
    if "method" in by and style.small_multiples:
        return _small_multiples(frame, time, style, label)
    if by in (["type"], ["cohort"]) and frame["series"].nunique() > 3:
        frame = frame.assign(panel=join_labels(frame, ["category", *by]), series="")
    elif not by and isinstance(style.ax, Axes) and frame["panel"].nunique() > 1:
        frame = _in_one_panel(frame)
    return _overlay(frame, time, style, label)


def _in_one_panel(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(series=frame["panel"], panel="")


def _looks(frame: pd.DataFrame, style: Style) -> dict[str, Look]:
    """The look of each series."""
    names = list(frame["series"].unique())
    if "method" not in frame:
        if len(names) == 1:
            return {names[0]: style.model_look()}
        return {name: look(i) for i, name in enumerate(names)}
    methods = dict(zip(frame["series"], frame["method"], strict=True))
    if set(methods) == set(methods.values()):
        return style.method_looks(names)
    keys = {name: style.looks[method] for name, method in methods.items() if method in style.looks}
    return Style(looks=keys).method_looks(names)


class TimeAxis:
    """Where a frame's times lie on the horizontal axis."""

    def __init__(self, frame: pd.DataFrame, time: str) -> None:
        self.time = time
        self.is_number = time == "event_time" and frame[time].dtype.kind == "i"  # Bins are text.
        # The series that reaches furthest lists the periods in their true order.
        reach = frame.groupby("series", sort=False)[time].transform("nunique")
        furthest_first = reach.sort_values(ascending=False, kind="stable").index
        self.periods = list(frame.loc[furthest_first, time].unique())
        self.position = {period: i for i, period in enumerate(self.periods)}

    def of(self, rows: pd.DataFrame) -> Any:
        times = rows[self.time]
        return (times if self.is_number else times.map(self.position)).to_numpy(float)

    @property
    def treated(self) -> tuple[float, float]:
        """The span of the treated periods."""
        last = max(self.periods) if self.is_number else len(self.periods) - 1
        return -0.5, last + 0.5

    def label(self, canvas: Canvas, ax: Axes, panel: pd.DataFrame, style: Style) -> None:
        if self.is_number:
            event_axis(ax, self.periods)
            _name_binned_ends(ax, self.periods, style)
            return
        if self.time == "event_time":
            self._label_bins(canvas, ax, style.first_treated)
            return
        canvas.period_axis(ax, self.periods)
        if self.time == "period" and "cohort" in panel:
            for cohort in filter(self.position.__contains__, panel["cohort"].unique()):
                treatment_line(ax, self.position[cohort])

    def _label_bins(self, canvas: Canvas, ax: Axes, first_treated: Any) -> None:
        """Each is named, since none can be told from its neighbours' names."""
        is_crowded = 0.65 * len(self.periods) > canvas.panel_width
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if is_crowded else {}
        ax.set_xticks(range(len(self.periods)), self.periods, **slant)
        if n_before := self.position.get(first_treated):
            treatment_line(ax, n_before)


def _overlay(frame: pd.DataFrame, time: str, style: Style, ylabel: str) -> Figure:
    names, looks = list(frame["series"].unique()), _looks(frame, style)
    timeline = TimeAxis(frame, time)
    needs_whole_width = len(names) > 3 and 1 < frame["panel"].nunique() <= 4
    size = {"n_columns": 1, "height": 1.9} if needs_whole_width else {}
    canvas = Panels(frame, "panel", style.ax, **size)
    shades: Legend = {}
    for ax, panel in canvas:
        zero_line(ax)
        shades |= marks.bracket(ax, panel["panel"].iloc[0], style, timeline.treated)
        for name, rows in panel.groupby("series", sort=False):
            x = timeline.of(rows)
            if len(names) == 1:
                canvas.legend |= marks.with_band(ax, x, rows, style, looks[name])
                points: Look = looks[name] | {"linestyle": ""}
                canvas.legend |= {name: Line2D([], [], **points)} if name else {}
            else:
                shift = dodge(names.index(name), len(names), 0.5 if len(names) < 5 else 0.7)
                canvas.legend[name] = marks.with_bars(ax, x + shift, rows, looks[name])
                shades |= marks.flags(ax, x + shift, rows["estimate"], rows, style)
        marks.keep_readable(ax, panel, has_bands=len(names) == 1)
        timeline.label(canvas, ax, panel, style)
    canvas.legend |= shades
    aside = marks.intervals_note(frame, style) if len(names) > 1 else ""
    return canvas.finish(TIME_LABELS[time], ylabel, aside=aside)


def _name_binned_ends(ax: Axes, times: list[Any], style: Style) -> None:
    if not (ends := binned_names(style.binned)):
        return
    step = math.ceil(len(times) / 7)
    first, last = min(times), max(times)
    inner = [time for time in range(first + step, last - step + 1) if time % step == 0]
    ticks = [first, *inner, last]
    names = [ends.get(time, str(time)).replace("-", "\N{MINUS SIGN}") for time in ticks]
    ax.set_xticks(ticks, names)


def _small_multiples(frame: pd.DataFrame, time: str, style: Style, ylabel: str) -> Figure:
    """A panel for each method and category, on shared axes. Categories are the columns."""
    names, categories = list(frame["series"].unique()), list(frame["category"].unique())
    cells = [(name, category) for name in names for category in categories]
    looks, timeline = _looks(frame, style), TimeAxis(frame, time)
    is_grid = 1 < len(categories) <= 5 and len(names) > 1
    if is_grid:
        canvas = Canvas(len(cells), style.ax, len(categories), height=1.25)
    else:
        canvas = Canvas(len(cells), style.ax)
    for ax, (name, category) in zip(canvas.axes, cells, strict=True):
        rows = frame[(frame["series"] == name) & (frame["category"] == category)]
        zero_line(ax)
        shades = marks.bracket(ax, category, style, timeline.treated)
        entries = marks.with_band(ax, timeline.of(rows), rows, style, looks[name])
        canvas.legend |= _in_grey(entries) | shades
        marks.keep_readable(ax, rows, has_bands=True)
        timeline.label(canvas, ax, rows, style)
    canvas.share_axes()
    if is_grid and canvas.is_own:
        canvas.name_margins(names, categories)
        return canvas.finish(TIME_LABELS[time], ylabel)
    if len(categories) == 1 and canvas.is_own:
        canvas.figure.suptitle(wrap(categories[0], 80), fontsize=FONT_SIZE + 1)
    titles = names if len(categories) == 1 else [f"{name}: {category}" for name, category in cells]
    return canvas.finish(TIME_LABELS[time], ylabel, titles)


def _in_grey(entries: Legend) -> Legend:
    """The entries of `marks.with_band` in no method's colour, since they stand for all."""
    grey = {
        LineCollection: Line2D([], [], color=GREY, linewidth=1.1),
        BarContainer: Patch(facecolor=GREY, alpha=0.25),
    }
    return {name: grey.get(type(handle), handle) for name, handle in entries.items()}


def forest(frame: pd.DataFrame, style: Style, label: str) -> Figure:
    """A row for each ``series``, in a panel for each ``panel``."""
    panels = frame.groupby("panel", sort=False)
    row_names = [tuple(rows["series"]) for _, rows in panels]
    has_same_rows = len(set(row_names)) == 1
    n_columns = None if has_same_rows else min(len(panels), 2)
    canvas = Canvas(len(panels), style.ax, n_columns, 0.8 + 0.28 * max(map(len, row_names)))
    looks = _looks(frame, style) if "method" in frame else {}
    for ax, (category, rows) in zip(canvas.axes, panels, strict=True):
        canvas.legend |= marks.bracket(ax, category, style, None)
        ax.use_sticky_edges = False
        for i, row in enumerate(rows.itertuples()):
            line = looks.get(row.series, style.model_look())
            point: Look = line | {"linestyle": "", "markersize": 5}
            ax.hlines(-i, row.conf_low, row.conf_high, point["color"], linewidth=1.2)
            ax.plot(row.estimate, -i, **point)
        canvas.legend |= marks.flags(ax, rows["estimate"], -np.arange(len(rows)), rows, style)
        marks.name_rows(ax, list(rows["series"]), 28 if len(panels) == 1 else 20)
        ax.locator_params(axis="x", nbins=6 if len(panels) == 1 else 3)
    if has_same_rows:
        canvas.hide_inner_ticks()
    canvas.reserve(1.2)
    interval = f" ({style.level} interval)" if frame["conf_low"].notna().any() else ""
    return canvas.finish(label + interval, "", list(frame["panel"].unique()))


def by_n_types(frame: pd.DataFrame, style: Style) -> Figure:
    """The overall effect for each number of types, with a ring around the fit's own."""
    canvas = Panels(frame, "category", style.ax)
    ring = look(0, color="black", markersize=11, fillstyle="none", linestyle="")
    for ax, rows in canvas:
        zero_line(ax)
        point = style.model_look(linestyle="", markersize=5)
        ax.vlines(rows["n_types"], rows["conf_low"], rows["conf_high"], point["color"], lw=1.2)
        ax.plot(rows["n_types"], rows["estimate"], **point)
        canvas.legend |= marks.flags(ax, rows["n_types"], rows["estimate"], rows, style)
        selected = rows[rows["selected"].astype(bool)]
        if len(selected):
            (marker,) = ax.plot(selected["n_types"], selected["estimate"], **ring)
            canvas.legend["This fit"] = marker
        event_axis(ax, frame["n_types"], 10)
        ax.set_xlim(frame["n_types"].min() - 0.5, frame["n_types"].max() + 0.5)
    aside = marks.intervals_note(frame, style)
    return canvas.finish("Number of types", style.of_outcome(_EFFECT), aside=aside)
