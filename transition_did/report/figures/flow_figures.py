"""The diagram of flows: states joined by arrows as thick as the shares that move."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from transition_did.common.arrays import Array
from transition_did.exceptions import TransitionDiDError
from transition_did.report.figures.canvas import FONT_SIZE, Canvas, wrap
from transition_did.report.figures.styles import GREY, Style

_MOST_STATES = 6
_RADIUS = 0.42  # of a state's circle; the states lie on a circle of radius about one
_THICKEST = 7.0  # points
_SMALLEST_DRAWN = 0.0005  # Anything less would be labelled 0.0%.
_BEND = 0.08


def flow_diagram(moves: pd.DataFrame, style: Style) -> Figure:
    """``moves`` has an origin, a destination, and their observed and counterfactual shares."""
    states = list(moves["origin"].unique())
    if len(states) > _MOST_STATES:
        raise TransitionDiDError(
            f"A diagram of {len(states)} categories could not be read, and {_MOST_STATES} is the "
            "limit. Use flows().plot(), or merge categories."
        )
    angles = np.pi / 2 + 2 * np.pi * np.arange(len(states)) / len(states)
    spread = 1.1 + 0.16 * max(len(states) - 3, 0)
    places = dict(zip(states, spread * np.c_[np.cos(angles), np.sin(angles)], strict=True))
    between = moves[moves["origin"] != moves["destination"]]
    largest = between[["observed", "counterfactual"]].to_numpy().max()

    canvas = Canvas(2, style.ax, height=3.0)
    colours = {"counterfactual": GREY, "observed": style.model_look()["color"]}
    for ax, (column, colour) in zip(canvas.axes, colours.items(), strict=True):
        for origin, destination, share in moves[["origin", "destination", column]].to_numpy():
            if origin == destination:
                _state(ax, places[origin], f"{wrap(origin, 11, 2)}\n{share:.1%} stay")
            elif share >= _SMALLEST_DRAWN:
                _arrow(ax, places[origin], places[destination], share, share / largest, colour)
        corners = np.array(list(places.values()))
        low, high = corners.min(axis=0) - 0.55, corners.max(axis=0) + 0.55
        ax.set(xlim=(min(low[0], -1.4), max(high[0], 1.4)), ylim=(low[1], high[1]), aspect="equal")
        ax.set_axis_off()
    figure = canvas.finish("", "", ["Without treatment (estimated)", "With treatment (observed)"])
    if canvas.is_own:
        caption = "Shares of all the treated, from the base period to the average treated period"
        figure.supxlabel(caption, fontsize=FONT_SIZE)
    return figure


def _state(ax: Axes, place: Array, label: str) -> None:
    ax.add_patch(Circle(tuple(place), _RADIUS, facecolor="#F3F3F3", edgecolor="black", lw=0.7))
    ax.text(place[0], place[1], label, ha="center", va="center", fontsize=FONT_SIZE - 1)


def _arrow(ax: Axes, start: Array, end: Array, share: float, size: float, colour: str) -> None:
    """It keeps to its own right, so that the way back has room."""
    along = (end - start) / np.linalg.norm(end - start)
    right = np.array([along[1], -along[0]])
    tail = start + _RADIUS * (0.92 * along + 0.42 * right)
    tip = end - _RADIUS * (0.92 * along - 0.42 * right)
    width = max(_THICKEST * size, 0.3)
    shape = f"simple,tail_width={width},head_width={width + 5},head_length={width + 4}"
    bend = f"arc3,rad={_BEND}"
    arrow = FancyArrowPatch(tuple(tail), tuple(tip), arrowstyle=shape, connectionstyle=bend)
    arrow.set(facecolor=colour, linewidth=0)
    ax.add_patch(arrow)
    place = tail + 0.4 * (tip - tail) + right * _BEND / 2 * np.linalg.norm(tip - tail)
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
    ax.text(
        place[0],
        place[1],
        f"{share:.1%}",
        ha="center",
        va="center",
        fontsize=FONT_SIZE - 1,
        bbox=backing,
    )
