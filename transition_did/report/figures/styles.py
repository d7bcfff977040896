"""What a caller chooses about a figure, and the colour and marker of each method."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import pandas as pd
from matplotlib.colors import to_hex, to_rgb

Look = dict[str, Any]  # keywords of matplotlib's plot

GREY = "#666666"
# Okabe and Ito's colour-blind safe colours. Markers and dashes keep series apart in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^DvPX<>*"
_DASHES = ("-", "--", "-.", ":")
_FILLS = ("full", "none", "left", "right", "top", "bottom")
# Black is kept for what is observed. Two of the colours are darkened, or they would fade in grey.
OBSERVED: Look = {"color": "black", "marker": ".", "markersize": 4, "linewidth": 1.6, "zorder": 3}
_MODELS = {
    "did": ("#D55E00", "s", "--"),
    "nonlinear": ("#B87A00", "^", "-."),
    "codid": ("#B0508A", "v", ":"),
    "ti": ("#0072B2", "o", "-"),
    "mixture": ("#009E73", "D", "--"),
    "lasting": ("#332288", "P", "-."),
    "gap": ("#AA3377", ">", "-"),
    "ordinal": ("#6B8E23", "<", "-."),
    "hazard": ("#117733", "h", "-."),
    "custom": ("#8C6D31", "X", ":"),
}
# A model with more columns borrows the looks of absent models, the most distinct first.
_MOST_IN_ONE_HUE = 2
_LENT = ("lasting", "nonlinear", "gap", "ti", "did", "mixture", "custom", "codid", "ordinal")


@dataclass(frozen=True)
class Style:
    """How a frame is drawn. From ``reference`` on, the fields are as in `Display`."""

    ax: Any = None  # or one axes, or one for each panel
    alpha: float = 0.05  # one minus the level of the frame's intervals
    _: KW_ONLY
    looks: Mapping[str, str] = field(default_factory=dict)  # the model key of each method's name
    small_multiples: bool = False  # whether each method has a panel of its own
    bracket: pd.DataFrame | None = None  # of the overall effect, by category
    has_errors: bool = False  # If they were asked for, an estimate without one is marked.
    reference: int | None = None
    model: str = ""
    outcome: str = ""
    quantity: str = ""
    binned: tuple[int | None, int | None] = (None, None)
    first_treated: str = ""

    @property
    def level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"

    def of_outcome(self, quantity: str) -> str:
        """An axis label that names the outcome."""
        return f"{self.outcome}: {quantity[0].lower()}{quantity[1:]}" if self.outcome else quantity

    def model_look(self, **changes: Any) -> Look:
        """The look of a figure's one model."""
        return (_model_look(self.model, 0) if self.model else look(0)) | changes

    def method_looks(self, names: Iterable[str]) -> dict[str, Look]:
        """A look for each name. It does not depend on which of ``looks`` a figure shows."""
        keys = dict(self.looks)
        for name in names:
            if name not in keys:
                unused = (key for key in _MODELS if key not in keys.values())
                keys[name] = next(unused, "custom")
        keys = {name: key if key in _MODELS else "custom" for name, key in keys.items()}
        n_columns, seen, looks = Counter(keys.values()), Counter[str](), {}
        spare = [key for key in _LENT if key not in n_columns]
        for name, key in keys.items():
            must_borrow = seen[key] and n_columns[key] > _MOST_IN_ONE_HUE and spare
            shown = spare.pop(0) if must_borrow else key
            looks[name] = _model_look(shown, seen[shown])
            seen[shown] += 1
        return looks


def look(i: int, **changes: Any) -> Look:
    """The look of series ``i``, where the series are not methods."""
    return {
        "color": _COLOURS[i % len(_COLOURS)],
        "marker": _MARKERS[i % len(_MARKERS)],
        "linestyle": _DASHES[i % len(_DASHES)],
        "markersize": 3.5,
        "linewidth": 1.1,
        **changes,
    }


def _model_look(key: str, repeat: int) -> Look:
    """A model's further columns keep its marker and hue, in other fills, dashes and shades."""
    colour, marker, dashes = _MODELS.get(key, _MODELS["custom"])
    shade = 0.7 ** (repeat // 2)
    red, green, blue = (shade * part for part in to_rgb(colour))
    return look(
        0,
        color=to_hex((red, green, blue)),
        marker=marker,
        markersize=4.5 if marker in "PX^v" or repeat else 3.8,
        markeredgewidth=0.7,
        fillstyle=_FILLS[repeat % len(_FILLS)],
        linestyle=_DASHES[(_DASHES.index(dashes) + repeat) % len(_DASHES)],
    )
