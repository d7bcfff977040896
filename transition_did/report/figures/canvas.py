"""Panels, axes and legends that all figures share. No global style is changed."""

from __future__ import annotations

import math
import sys
import textwrap
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from transition_did.common.checks import count, period_text
from transition_did.common.notes import Notes, advice
from transition_did.exceptions import TransitionDiDError
from transition_did.report import page, text
from transition_did.report.figures.styles import GREY

TEXT_WIDTH = 6.5  # inches
FONT_SIZE = 8  # points, of ticks and legends; labels and titles have one more
_NARROWEST_PANEL = 1.08  # inches
_TICKS_ROOM = 0.35  # inches, for the numbers beside a panel
_CHARACTERS_PER_INCH = 13.5
_MOST_PANELS = 100


class PrintFigure(Figure):
    """A figure that is saved as journals ask: with TrueType fonts, at 300 dpi."""

    def savefig(self, fname: Any, **options: Any) -> None:
        if options.get("dpi") is None and matplotlib.rcParams["savefig.dpi"] == "figure":
            options["dpi"] = page.DPI
        # PdfPages embeds its fonts when it closes, and needs one setting from first to last.
        fonts: Any = {} if isinstance(fname, PdfPages) else {"pdf.fonttype": 42, "ps.fonttype": 42}
        with matplotlib.rc_context(fonts):
            super().savefig(fname, **options)


def _close_inline(figure: Figure, include: Any = None, exclude: Any = None) -> None:
    """A notebook is showing the figure, so it need not do so again when the cell ends."""
    import matplotlib.pyplot as plt

    if "inline" in matplotlib.get_backend():
        plt.close(figure)


def missing_glyphs(figure: Figure) -> str:
    """A warning if some label has characters that its fonts lack, as Chinese ones often do."""
    foreign = [label for label in figure.findobj(Text) if not label.get_text().isascii()]
    for label in foreign:
        drawn: set[int] = set()
        for family in label.get_fontfamily():
            file = font_manager.findfont(font_manager.FontProperties(family=[family]))
            drawn.update(font_manager.get_font(file).get_charmap())
        if any(ord(sign) not in drawn and not sign.isspace() for sign in label.get_text()):
            setting = advice("matplotlib.rcParams['font.family']", "font.family in a matplotlibrc")
            return (
                "The figures' font cannot draw some labels, whose characters become boxes. Set "
                f"{setting} to a font that has them, such as Noto Sans CJK, or rename them with "
                "labels=."
            )
    return ""


def wrap(label: Any, width: int, max_lines: int = 3) -> str:
    sentence = text.one_line(period_text(label))
    lines = textwrap.wrap(sentence, width, max_lines=max_lines, placeholder="...")
    return "\n".join(map(text.figure, lines))


def _fit(label: Any, inches: float, max_lines: int = 3) -> str:
    return wrap(label, max(int(inches * _CHARACTERS_PER_INCH), 12), max_lines)


class Canvas:
    """A grid of panels, on a new figure of the text's width or on the caller's axes."""

    def __init__(
        self,
        n_panels: int,
        ax: Any,
        n_columns: int | None = None,
        height: float | None = None,
        least_width: float = _NARROWEST_PANEL,
    ) -> None:
        """``height`` and ``least_width`` are those of one panel, in inches."""
        if n_panels == 0:
            raise TransitionDiDError("There is nothing to draw: the table has no rows.")
        if n_panels > _MOST_PANELS:
            other_way = advice(", or draw from to_frame()", "")
            raise TransitionDiDError(
                f"This figure would have {n_panels:,} panels, and the limit is {_MOST_PANELS}. "
                f"Choose one category={other_way}."
            )
        self.n_columns = n_columns or min(n_panels, 2 if n_panels == 4 else 3)
        self.n_rows = math.ceil(n_panels / self.n_columns)
        self.is_own = ax is None
        self.legend: dict[str, Any] = {}  # one for all panels, which `finish` draws
        self.titles: Sequence[Any] = ()
        self.host: Axes | None = None  # the caller's axes, if it is divided into panels
        self.height = height or (3.2 if n_panels == 1 else 2.3 if self.n_rows == 1 else 1.9)
        width = max(TEXT_WIDTH, least_width * self.n_columns)
        self.panel_width = (width - 0.6) / self.n_columns - _TICKS_ROOM
        if ax is None:
            self.axes = self._create(n_panels, width)
        else:
            self.axes = self._adopt(list(np.ravel(np.array(ax, dtype=object))), n_panels)
        self.figure: Figure = self.axes[0].figure.figure
        if "ipykernel" in sys.modules:  # Set on the instance, which may be the caller's.
            vars(self.figure)["_repr_mimebundle_"] = partial(_close_inline, self.figure)
        for panel in self.axes:
            panel.spines[["top", "right"]].set_visible(False)
            panel.tick_params(labelsize=FONT_SIZE)

    def _create(self, n_panels: int, width: float) -> list[Axes]:
        import matplotlib.pyplot as plt

        inches = (width, self.height * self.n_rows + 0.6)
        figure = plt.figure(figsize=inches, layout="constrained", FigureClass=PrintFigure)
        grid = figure.add_gridspec(self.n_rows, self.n_columns)
        return [figure.add_subplot(grid[i]) for i in range(n_panels)]

    def _adopt(self, given: list[Any], n_panels: int) -> list[Axes]:
        if not all(isinstance(ax, Axes) for ax in given) or 1 != len(given) < n_panels:
            raise TransitionDiDError(
                f"This figure has {count(n_panels, 'panel')}. Pass one matplotlib Axes as ax, or "
                "one for each panel."
            )
        if len(given) >= n_panels:
            return given[:n_panels]
        (host,) = given
        self.host = host
        host.set_axis_off()
        width, height = 1 / self.n_columns, 1 / self.n_rows
        corners = (divmod(i, self.n_columns) for i in range(n_panels))
        return [
            host.inset_axes(
                [(c + 0.2) * width, 1 - (r + 0.82) * height, 0.78 * width, 0.7 * height]
            )
            for r, c in corners
        ]

    def share_axes(self) -> None:
        """Give all panels, once they are drawn, the limits that hold all their contents."""
        xlims = [panel.get_xlim() for panel in self.axes]
        ylims = [panel.get_ylim() for panel in self.axes]
        for i, panel in enumerate(self.axes):
            if self.is_own and i:
                panel.sharex(self.axes[0])
                panel.sharey(self.axes[0])
            panel.set_xlim(np.min(xlims), np.max(xlims))
            panel.set_ylim(np.min(ylims), np.max(ylims))
            if self.is_own and i + self.n_columns < len(self.axes):
                panel.tick_params(labelbottom=False)
        self.hide_inner_ticks()

    def hide_inner_ticks(self) -> None:
        """Label the vertical axis only in the first column of a figure of our own."""
        if not self.is_own:
            return
        self.panel_width += 0.8 * _TICKS_ROOM
        for i, panel in enumerate(self.axes):
            panel.tick_params(labelleft=i % self.n_columns == 0)

    def reserve(self, inches: float) -> None:
        """Allow for row names of this width, which leave less room for titles and labels."""
        self.panel_width -= inches / self.n_columns

    def fitted(self, label: Any, max_lines: int = 3) -> str:
        """A label, wrapped to the width of a panel."""
        return _fit(label, self.panel_width, max_lines)

    def name_margins(self, rows: Sequence[Any], columns: Sequence[Any]) -> None:
        """Name each row at its left, and each column at its top."""
        for panel, name in zip(self.axes[:: self.n_columns], rows, strict=True):
            panel.set_ylabel(_fit(name, self.height - 0.2), fontsize=FONT_SIZE + 1)
        for panel, name in zip(self.axes, columns, strict=False):
            panel.set_title(self.fitted(name), fontsize=FONT_SIZE + 1)

    def finish(
        self, xlabel: str, ylabel: str, titles: Sequence[Any] = (), aside: str = ""
    ) -> Figure:
        """Label the outer panels. ``aside`` goes under the y label, in parentheses."""
        size, titles = FONT_SIZE + 1, titles or self.titles
        if self.legend:
            self._draw_legend(self.legend)
        for i, panel in enumerate(self.axes):
            if titles:
                panel.set_title(self.fitted(titles[i]), fontsize=size)
            if i + self.n_columns >= len(self.axes):
                panel.set_xlabel(self.fitted(xlabel, 5), fontsize=size)
        is_shared = self.is_own and self.n_rows > 1 and bool(ylabel)
        label = _fit(ylabel, self.height * (self.n_rows if is_shared else 1) - 0.1)
        # The caller's layout may have no room for a further line.
        if aside and self.is_own:
            label += f"\n({text.figure(aside)})"
        if is_shared:
            self.figure.supylabel(label, fontsize=size, multialignment="center")
        else:
            for panel in self.axes[:: self.n_columns]:
                panel.set_ylabel(label, fontsize=size)
        if undrawable := missing_glyphs(self.figure):
            Notes().warn(undrawable)
        return self.figure

    def _draw_legend(self, entries: dict[str, Any]) -> None:
        # Set afterwards, since matplotlib hides a label that starts with an underscore.
        handles, blanks = list(entries.values()), [" "] * len(entries)
        options: dict[str, Any] = {"frameon": False, "fontsize": FONT_SIZE, "handlelength": 2.6}
        if self.is_own:
            longest = min(max(map(len, entries)), 40)
            fits = max(int(self.figure.get_figwidth() / (0.066 * longest + 0.55)), 1)
            n_lines = math.ceil(len(entries) / fits)
            options |= {"ncols": math.ceil(len(entries) / n_lines), "columnspacing": 1.4}
            legend = self.figure.legend(handles, blanks, loc="outside lower center", **options)
            self.figure.set_figheight(self.figure.get_figheight() + 0.18 * (n_lines - 1))
        elif self.host is not None:
            options |= {"loc": "lower center", "bbox_to_anchor": (0.5, 0.98), "ncols": 4}
            legend = self.host.legend(handles, blanks, **options)
        else:
            legend = self.axes[0].legend(handles, blanks, **options)
        for label, name in zip(legend.get_texts(), entries, strict=True):
            label.set_text(wrap(name, 40))

    def period_axis(self, panel: Axes, periods: Sequence[Any]) -> None:
        """Label as many positions as fit."""
        room = 12 * (self.panel_width - 0.05)  # characters
        labels = [wrap(period, 12) for period in periods]
        longest = min(max(map(len, labels)), 12)
        step = math.ceil(len(labels) / max(room // (longest + 1), 1))
        panel.set_xticks(range(0, len(labels), step), labels[::step])


class Panels(Canvas):
    """A panel for each value of one column, which is its title."""

    def __init__(self, frame: pd.DataFrame, column: str, ax: Any, **size: Any) -> None:
        self._rows = dict(list(frame.groupby(column, sort=False)))
        super().__init__(len(self._rows), ax, **size)
        self.titles = list(self._rows)

    def __iter__(self) -> Iterator[tuple[Axes, pd.DataFrame]]:
        return zip(self.axes, self._rows.values(), strict=True)


def event_axis(panel: Axes, event_times: Any, n_ticks: int = 6) -> None:
    panel.xaxis.set_major_locator(
        MaxNLocator(n_ticks, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
    )
    if min(event_times) < 0 <= max(event_times):
        treatment_line(panel, 0)


def treatment_line(panel: Axes, first_treated: float) -> None:
    panel.axvline(first_treated - 0.5, color=GREY, linewidth=0.8, linestyle=":")


def dodge(i: int, n_series: int, width: float) -> float:
    """The sideways shift that keeps series ``i`` clear of the others."""
    return width * ((i + 0.5) / n_series - 0.5)


def zero_line(panel: Axes) -> None:
    panel.axhline(0, color=GREY, linewidth=0.8, zorder=1)
