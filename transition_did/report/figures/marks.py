"""What is drawn inside a panel. Most functions return their entries for the legend."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from transition_did.common.checks import period_text
from transition_did.report.figures.canvas import wrap
from transition_did.report.figures.styles import GREY, Look, Style
from transition_did.report.text import type_name

Legend = dict[str, Any]
TIME_LABELS = {"event_time": "Event time", "period": "Period", "cohort": "Cohort"}
# The bracket's outlines tell it from a uniform band in grey.
_INNER: Look = {"fc": "#DEDEDE", "ec": GREY, "linestyle": "--", "linewidth": 0.6, "zorder": 0.6}
_OUTER: Look = {"fc": "#F3F3F3", "ec": GREY, "linestyle": ":", "linewidth": 0.6, "zorder": 0.5}
_FLAG: Look = {"color": "black", "linestyle": "", "fillstyle": "none", "markersize": 9, "mew": 0.8}
_WIDE = 3  # times the median interval
_PREFIXES = {"cohort": "cohort ", "history": "starting from "}


def join_labels(frame: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    """One text label for each row, from several label columns."""
    parts = [[_label(column, value) for value in frame[column]] for column in columns]
    return pd.Series([", ".join(row) for row in zip(*parts, strict=True)] or "", frame.index)


def _label(column: str, value: Any) -> str:
    return type_name(value) if column == "type" else _PREFIXES.get(column, "") + period_text(value)


def intervals_note(frame: pd.DataFrame, style: Style) -> str:
    return f"{style.level} intervals" if frame["conf_low"].notna().any() else ""


def with_bars(ax: Axes, x: Any, rows: pd.DataFrame, look: Look) -> Any:
    """Joined estimates with their pointwise intervals. Returns the line."""
    ax.vlines(x, rows["conf_low"], rows["conf_high"], look["color"], linewidth=0.7, alpha=0.6)
    return ax.plot(x, rows["estimate"], **look)[0]


def with_band(ax: Axes, x: Any, rows: pd.DataFrame, style: Style, look: Look) -> Legend:
    """Estimates with their pointwise intervals and their uniform band."""
    colour = look["color"]
    points: Look = look | {"linestyle": ""}
    legend: Legend = {}
    if len(placebos := rows.filter(regex="^placebo ").columns):
        lines = ax.plot(x, rows[placebos], color="#999999", linewidth=0.4, alpha=0.5, zorder=0.8)
        legend["Placebo clusters"] = lines[0]
    if rows["conf_low"].notna().any():
        intervals = ax.vlines(x, rows["conf_low"], rows["conf_high"], colour, linewidth=1.1)
        heights = rows["band_high"] - rows["band_low"]
        band = ax.bar(x, heights, 0.7, rows["band_low"], color=colour, alpha=0.25)
        legend |= {f"{style.level} interval": intervals, f"{style.level} uniform band": band}
        ax.use_sticky_edges = False
    if style.reference is not None and style.reference in list(rows.get("event_time", [])):
        hollow: Look = points | {"markerfacecolor": "white", "zorder": 4}
        legend["Base period"] = ax.plot(style.reference, 0, **hollow)[0]
    ax.plot(x, rows["estimate"], **points)
    return legend | flags(ax, x, rows["estimate"], rows, style)


def flags(ax: Axes, x: Any, y: Any, rows: pd.DataFrame, style: Style) -> Legend:
    """Ring the estimates for which a test rejects, and cross those that have no error."""
    is_withheld = rows["estimate"].notna() & rows["conf_low"].isna() & style.has_errors
    rejects = rows.get("rejects", np.zeros(len(rows), dtype=bool))
    kinds = {
        "No standard error": (is_withheld, "x"),
        f"Rejects at {100 * style.alpha:g}%": (rejects, "o"),
    }
    legend: Legend = {}
    for name, (is_flagged, marker) in kinds.items():
        if (chosen := np.asarray(is_flagged)).any():
            place = np.asarray(x)[chosen], np.asarray(y)[chosen]
            legend[name] = ax.plot(*place, marker=marker, **_FLAG)[0]
    return legend


def keep_readable(ax: Axes, rows: pd.DataFrame, has_bands: bool) -> None:
    """Do not let a few very wide intervals flatten all the others. Call it after drawing."""
    ends = rows[["band_low", "band_high"] if has_bands else ["conf_low", "conf_high"]]
    width = ends.iloc[:, 1] - ends.iloc[:, 0]
    is_wide = width > _WIDE * width[width > 0].median()
    if not is_wide.any():
        return
    shown = np.append(ends[~is_wide].to_numpy(), rows["estimate"])
    low, high = np.nanmin(shown), np.nanmax(shown)
    bottom, top = ax.get_ylim()
    margin = 0.3 * (high - low)
    if ends.min(axis=None) < low - margin or ends.max(axis=None) > high + margin:
        ax.set_ylim(max(bottom, low - margin), min(top, high + margin))
        ax.text(0.02, 0.02, "Some intervals run past the axis", transform=ax.transAxes, fontsize=7)


def name_rows(ax: Axes, names: Sequence[Any], width: int) -> None:
    """Name the heights 0, -1, -2, ... and draw the vertical zero line."""
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=1)
    ax.set_yticks(-np.arange(len(names)), [wrap(name, width, 2) for name in names])
    ax.set_ylim(0.4 - len(names), 0.6)


def bracket(ax: Axes, category: str, style: Style, span: tuple[float, float] | None) -> Legend:
    """Shade the bracket and its interval over a span of time, or behind a forest plot."""
    if style.bracket is None:
        return {}
    by_category = style.bracket.rename(index=str)
    if category not in by_category.index:
        return {}
    limits = by_category.loc[category]
    layers = {
        "Bracket of the overall effect": (limits["low"], limits["high"], _INNER),
        f"Its {style.level} interval": (limits["conf_low"], limits["conf_high"], _OUTER),
    }
    legend: Legend = {}
    for name, (low, high, shade) in layers.items():
        if not np.isfinite([low, high]).all():
            continue
        if span is None:
            legend[name] = ax.axvspan(low, high, **shade)
        else:
            box = Rectangle((span[0], low), span[1] - span[0], high - low, **shade)
            legend[name] = ax.add_patch(box)
    return legend


def impossible(ax: Axes) -> Legend:
    """Hatch the part of a panel of shares that lies outside [0, 1]. Call it last."""
    low, high = ax.get_ylim()
    hatch: dict[str, Any] = {"facecolor": "none", "edgecolor": "#BBBBBB", "hatch": "///"}
    legend: Legend = {}
    for start, stop in ((low, 0), (1, high)):
        if start < stop:
            legend["Impossible"] = ax.axhspan(start, stop, linewidth=0.6, zorder=0, **hatch)
    ax.set_ylim(low, high)
    return legend
