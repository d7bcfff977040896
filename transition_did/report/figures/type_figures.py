"""Who the latent types are, how many there are, and whether they fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from transition_did.report.figures import marks
from transition_did.report.figures.canvas import FONT_SIZE, TEXT_WIDTH, Canvas, event_axis, wrap
from transition_did.report.figures.effect_figures import forest
from transition_did.report.figures.marks import join_labels
from transition_did.report.figures.styles import OBSERVED, Style, look
from transition_did.report.text import type_name

_MOST_ANNOTATED = 9
_ROUNDING = 1e-12


def by_type(frame: pd.DataFrame, style: Style) -> Figure:
    """A panel for each quantity or term, with a row for each type."""
    is_logit = "term" in frame
    panel = frame["term" if is_logit else "quantity"]
    frame = frame.assign(panel=panel, series=join_labels(frame, ["type"]))
    return forest(frame, style, "Log odds against the first type" if is_logit else "Mean")


def goodness_of_fit(frame: pd.DataFrame, style: Style) -> Figure:
    """A grid with the first outcomes in rows, and the later ones in columns."""
    origins, destinations = (list(frame[name].unique()) for name in ("origin", "destination"))
    height = None if len(origins) == 1 else 1.6
    canvas = Canvas(len(origins) * len(destinations), style.ax, len(destinations), height)
    for (origin, destination), rows in frame.groupby(["origin", "destination"], sort=False):
        row, column = origins.index(origin), destinations.index(destination)
        ax = canvas.axes[row * len(destinations) + column]
        x, implied, line = rows["horizon"], rows["implied"], style.model_look()
        canvas.legend["Observed"] = ax.plot(x, rows["observed"], **OBSERVED)[0]
        canvas.legend["Implied by the model"] = ax.plot(x, implied, **line)[0]
        if rows["band_low"].notna().any():
            limits = implied + rows["band_low"], implied + rows["band_high"]
            fill = ax.fill_between(x, *limits, color="black", alpha=0.12, linewidth=0)
            canvas.legend[f"{style.level} uniform band"] = fill
        canvas.legend |= marks.flags(ax, x, implied, rows, style)
        event_axis(ax, frame["horizon"])
    titles = [f"{start} \N{RIGHTWARDS ARROW} {end}" for start in origins for end in destinations]
    return canvas.finish("Periods since the first", style.of_outcome("Share of controls"), titles)


def types(shares: pd.DataFrame, paths: pd.DataFrame, time_name: str, ax: Any) -> Figure:
    """A row for each type: its shares without treatment, and its likeliest untreated paths."""
    names = list(join_labels(shares, ["type"]).unique())
    categories, periods = (list(shares[name].unique()) for name in ("category", "period"))
    canvas = Canvas(2 * len(names), ax, n_columns=2)
    for i, kind in enumerate(shares["type"].unique()):
        left, right = canvas.axes[2 * i : 2 * i + 2]
        for category, rows in shares[shares["type"] == kind].groupby("category", sort=False):
            line = look(categories.index(category))
            canvas.legend[category] = left.plot(range(len(rows)), rows["share"], **line)[0]
        left.set_ylim(-0.03, 1.03)
        canvas.period_axis(left, periods)
        _paths(canvas, right, paths[paths["type"] == kind], categories)
    parts = ("shares without treatment", "likeliest paths")
    return canvas.finish(time_name, "", [f"{name}: {part}" for name in names for part in parts])


def _paths(canvas: Canvas, ax: Axes, paths: pd.DataFrame, categories: list[str]) -> None:
    """A strip for each path, in the categories' colours. Their markers tell them apart in grey."""
    chances = paths.groupby("rank")["probability"].first()
    states = paths["category"].map(categories.index).to_numpy().reshape(len(chances), -1)
    colours = ListedColormap([look(k)["color"] for k in range(len(categories))])
    ax.pcolormesh(
        range(states.shape[1]),
        range(len(states)),
        states,
        cmap=colours,
        vmin=-0.5,
        vmax=len(categories) - 0.5,
        edgecolors="white",
        linewidth=0.6,
    )
    for k in range(len(categories)):
        rank, period = (states == k).nonzero()
        ax.plot(period, rank, **look(k, color="white", linestyle="", markersize=2.5))
    ax.set_yticks(range(len(states)), [f"{chance:.1%}" for chance in chances], size=FONT_SIZE)
    ax.invert_yaxis()
    canvas.period_axis(ax, list(paths["period"].unique()))


def selection(frame: pd.DataFrame, criterion: str, is_chosen: bool, ax: Any) -> Figure:
    """Unless ``is_chosen``, the number of types was given."""
    canvas, chosen = Canvas(1, ax), frame[frame["selected"]]
    (panel,) = canvas.axes
    panel.plot(frame["n_types"], frame[criterion], **look(0, markersize=5))
    ring = look(1, marker="o", markersize=12, fillstyle="none", linestyle="")
    name = "Selected" if is_chosen else "Given"
    canvas.legend[name] = panel.plot(chosen["n_types"], chosen[criterion], **ring)[0]
    event_axis(panel, frame["n_types"], 13)
    panel.ticklabel_format(axis="y", useOffset=False, style="plain")
    return canvas.finish("Number of types", f"{criterion.upper()} (lower is better)")


def _probability(value: float) -> str:
    """Only what is certain prints as 0 or 1. A longer number drops its zero, to fit its cell."""
    rarer = min(value, 1 - value)
    if rarer >= 0.05 or rarer < _ROUNDING:
        return f"{value:.2f}"
    if rarer < 0.0005:
        return f"\N{ALMOST EQUAL TO}{value:.0f}"
    return f"{value:.3f}".removeprefix("0")


def matrices(frame: pd.DataFrame, ax: Any) -> Figure:
    """Heat maps with each type's untreated and treated matrix side by side."""
    states = list(frame["origin"].unique())
    panels = frame.groupby(["type", "arm"], sort=False, observed=True)
    n, names = len(states), [wrap(state, 12) for state in states]
    n_columns = 4 if n <= 3 and len(panels) > 6 else 2
    names_room = 0.07 * min(max(map(len, states)), 12)  # inches
    side = min(0.5 * n + 0.3, (TEXT_WIDTH - 0.6 - names_room) / n_columns - 0.1)
    canvas = Canvas(len(panels), ax, n_columns, height=side + 0.45 + 0.7 * names_room)
    step = -(-n // 12)
    for panel, (_, rows) in zip(canvas.axes, panels, strict=True):
        matrix = rows["probability"].to_numpy().reshape(n, n)
        image = panel.imshow(matrix, vmin=0, vmax=1, cmap="Blues")
        tilt: dict[str, Any] = {"rotation": 45, "ha": "right"} if max(map(len, names)) > 4 else {}
        panel.set_xticks(range(0, n, step), names[::step], **tilt)
        panel.set_yticks(range(0, n, step), names[::step])
        for i, j in np.argwhere(np.isfinite(matrix)) if n <= _MOST_ANNOTATED else []:
            colour = "white" if matrix[i, j] > 0.55 else "black"
            size = FONT_SIZE if n < 8 else FONT_SIZE - 1
            printed = _probability(matrix[i, j])
            panel.text(j, i, printed, ha="center", va="center", c=colour, size=size)
    canvas.hide_inner_ticks()
    if n > _MOST_ANNOTATED:
        canvas.figure.colorbar(image, ax=canvas.axes, label="Probability", shrink=0.6)
    return canvas.finish("To", "From", [f"{type_name(kind)}, {arm}" for (kind, arm), _ in panels])
