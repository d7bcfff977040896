"""Figures of hand-made frames: what they plot, and how they print."""

import io
import itertools
import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_hex
from panels import design_of, fit, random_panel
from PIL import Image

from transition_did import TransitionDiDError
from transition_did.report import figures
from transition_did.report.figures import study_figures
from transition_did.report.figures.styles import Style

TIMES = range(-3, 4)


def methods(made, n_categories=1):
    categories = made.CATEGORIES[:n_categories]
    return made.estimates(method=made.LOOKS, category=categories, event_time=TIMES)


def types(made):
    frame = made.estimates(n_types=[1, 2, 3], category=made.CATEGORIES)
    return frame.assign(selected=frame["n_types"] == 2)


def transitions(made, n):
    states = made.CATEGORIES[:n]
    return made.estimates(origin=states, destination=states, event_time=[-2, -1])


def sensitivity(made, style):
    breakdown = pd.Series([1.5, np.inf, 7], made.CATEGORIES)
    benchmark = pd.Series([0.4, np.nan, np.nan], made.CATEGORIES)
    marked = {"Breakdown": breakdown, "Benchmark": benchmark}
    return study_figures.sensitivity(made.sensitivity(), "gamma", marked, style)


def cohorts(made):
    return pd.concat([made.balance().assign(cohort=year) for year in (2004, 2006, 2007)])


DRAW = {
    "overlay": lambda m, s: figures.effects(methods(m, 3), s),
    "multiples": lambda m, s: figures.effects(methods(m), replace(s, small_multiples=True)),
    "grid": lambda m, s: figures.effects(methods(m, 3), replace(s, small_multiples=True)),
    "forest": lambda m, s: figures.effects(m.estimates(method=m.LOOKS, category=m.CATEGORIES), s),
    "types": lambda m, s: figures.by_n_types(types(m), s),
    "transitions": lambda m, s: figures.differences(transitions(m, 3), s),
    "counterfactuals": lambda m, s: study_figures.counterfactuals(m.counterfactuals(), s),
    "balance": lambda m, s: study_figures.balance(cohorts(m), s),
    "sensitivity": sensitivity,
    "placebo": lambda m, s: study_figures.placebo(*m.placebo(), s),
}


@pytest.fixture
def style(made):
    return Style(looks=made.LOOKS, model="mixture", outcome="Labor $force^$", bracket=made.BRACKET)


def legend(figure):
    (box,) = figure.legends
    return dict(zip((text.get_text() for text in box.get_texts()), box.legend_handles, strict=True))


def series(ax):
    """The lines that have markers, and so show data."""
    return [line for line in ax.lines if line.get_marker() not in ("None", "")]


def appearance(line):
    return to_hex(line.get_color()), line.get_marker()


@pytest.mark.parametrize("name", DRAW)
def test_it_is_legible_at_the_text_width(made, style, name):
    figure = DRAW[name](made, style)
    figure.draw_without_rendering()
    assert figure.get_figwidth() == 6.5
    assert figure.get_figheight() <= 9
    texts = [*figure.texts, *figure.legends[0].get_texts()]
    texts += [text for ax in figure.axes for text in (ax.title, ax.xaxis.label, ax.yaxis.label)]
    texts = [text for text in texts if text.get_text()]
    assert min(text.get_fontsize() for text in texts + figure.axes[0].get_yticklabels()) >= 8
    boxes = [text.get_window_extent() for text in texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1) for box in boxes)


@pytest.mark.parametrize("name", DRAW)
def test_it_draws_on_the_callers_axes(made, style, name):
    figure, ax = plt.subplots()
    assert DRAW[name](made, replace(style, ax=ax)) is figure
    assert any(series(panel) for panel in [ax, *ax.child_axes])


def saved(figure, suffix, **options):
    buffer = io.BytesIO()
    figure.savefig(buffer, format=suffix, **options)
    return buffer


def test_files_have_truetype_fonts_and_300_dpi(made, style):
    settings = dict(plt.rcParams)
    figure = pickle.loads(pickle.dumps(figures.effects(methods(made), style)))
    pdf = saved(figure, "pdf").getvalue()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert Image.open(saved(figure, "png")).width == 1950
    assert Image.open(saved(figure, "png", dpi=100)).width == 650
    assert dict(plt.rcParams) == settings
    with plt.rc_context({"savefig.dpi": 50}):
        assert Image.open(saved(figure, "png")).width == 325


def test_a_multipage_pdf_keeps_one_kind_of_font(made, style):
    figure, kinds = figures.effects(methods(made), style), set()
    figure.canvas.mpl_connect("draw_event", lambda _: kinds.add(plt.rcParams["pdf.fonttype"]))
    with PdfPages(io.BytesIO()) as pages:
        pages.savefig(figure)
    assert kinds == {plt.rcParams["pdf.fonttype"]}


def test_a_method_looks_the_same_everywhere(made, style):
    looks = {name: legend(DRAW["overlay"](made, style))[name] for name in made.LOOKS}
    assert len({line.get_marker() for line in looks.values()}) == 6
    expected = [appearance(line) for line in looks.values()]
    for name in ("counterfactuals", "placebo"):
        entries = legend(DRAW[name](made, style))
        assert [appearance(entries[method]) for method in looks] == expected
    assert list(map(appearance, series(DRAW["forest"](made, style).axes[0]))) == expected
    assert [appearance(series(ax)[0]) for ax in DRAW["multiples"](made, style).axes] == expected
    alone = figures.effects(made.estimates(category=["a"], event_time=TIMES), style)
    assert appearance(series(alone.axes[0])[0]) == appearance(looks["Mixture"])


def test_two_columns_of_one_model_differ_in_grey(made):
    looks = dict.fromkeys("ab", "ti")
    frame = made.estimates(method=looks, category=["y"], event_time=TIMES)
    lines = series(figures.effects(frame, Style(looks=looks)).axes[0])
    assert {line.get_marker() for line in lines} == {"o"}
    assert len({line.get_fillstyle() for line in lines}) == 2
    assert len({line.get_linestyle() for line in lines}) == 2


def test_small_multiples_share_axes(made, style):
    axes = DRAW["multiples"](made, style).axes
    assert [ax.get_title() for ax in axes] == list(made.LOOKS)
    assert len({(ax.get_xlim(), ax.get_ylim()) for ax in axes}) == 1
    low, high = axes[0].get_ylim()
    assert (low < -0.05, high > 0.05) == (True, True)
    np.testing.assert_allclose(series(axes[3])[0].get_ydata(), 0.005 + np.array(TIMES) / 1000)


def test_the_bracket_is_shaded(made, style):
    inner, outer = figures.effects(methods(made), style).axes[0].patches
    np.testing.assert_allclose(inner.get_bbox().extents, [-0.5, -0.025, 3.5, 0.025])
    np.testing.assert_allclose(outer.get_bbox().extents, [-0.5, -0.04, 3.5, 0.045])
    ax = DRAW["forest"](made, style).axes[0]
    corners = (ax.patches[1].get_transform() - ax.transData).transform_path(
        ax.patches[1].get_path()
    )
    np.testing.assert_allclose(corners.get_extents().intervalx, [-0.04, 0.045])


def test_subgroups(made, style):
    labels = {"subgroup": ["f", "m", "x", "z"], "category": ["y"]}
    (ax,) = figures.effects(made.estimates(**labels), style).axes
    assert [label.get_text() for label in ax.get_yticklabels()] == labels["subgroup"]
    estimates = [line.get_xdata()[0] for line in series(ax)]
    np.testing.assert_allclose(estimates, [-0.025, -0.015, -0.005, 0.005])
    figure = figures.effects(made.estimates(**labels, event_time=TIMES), style)
    assert (len(figure.axes), list(legend(figure))) == (1, labels["subgroup"])
    assert figure.axes[0].get_ylabel().startswith(r"Labor \$force^\$: effect")


def test_the_selected_number_of_types_is_ringed(made, style):
    points, ring = series(DRAW["types"](made, style).axes[0])
    np.testing.assert_allclose(points.get_xydata(), [[1, -0.025], [2, -0.015], [3, -0.005]])
    np.testing.assert_allclose(ring.get_xydata(), [[2, -0.015]])


def test_one_transition_fills_the_figure(made, style):
    figure = figures.differences(transitions(made, 1), style)
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert min(ax.get_position().size) > 0.65
    np.testing.assert_allclose([bar.get_y() for bar in ax.patches], [-0.049, -0.048])
    assert "95% uniform band" in legend(figure)


@pytest.mark.parametrize(("shift", "own"), [(0.004, []), (0.006, ["Observed in the sample of TI"])])
def test_counterfactuals(made, style, shift, own):
    frame = made.counterfactuals()
    frame.loc[(frame["method"] == "TI") & (frame["series"] == "observed"), "estimate"] += shift
    figure = study_figures.counterfactuals(frame, style)
    assert list(legend(figure)) == ["Observed", *own, *made.LOOKS, "Impossible"]
    lines = series(figure.axes[0])
    np.testing.assert_allclose(lines[0].get_ydata(), 0.04 - 0.005 * np.arange(-4, 4))
    np.testing.assert_allclose(lines[-1].get_xydata()[[0, -1]], [[0, 0.025], [3, -0.035]])


def test_balance(made, style):
    frame = made.balance()
    (ax,) = study_figures.balance(frame, style).axes
    before, after = series(ax)
    np.testing.assert_allclose(before.get_xdata(), frame["std_diff_before"])
    np.testing.assert_allclose(after.get_xydata().T, [frame["std_diff_after"], ax.get_yticks()])
    assert [label.get_text() for label in ax.get_yticklabels()] == list(frame["covariate"])
    assert DRAW["balance"](made, style).axes[2].get_title() == "cohort 2007"


def test_an_empty_frame_is_refused(made, style):
    with pytest.raises(TransitionDiDError, match="nothing to draw"):
        study_figures.balance(made.balance()[:0], style)


def test_sensitivity_marks_only_finite_thresholds(made, style):
    axes = sensitivity(made, style).axes
    lower, upper = series(axes[0])
    np.testing.assert_allclose([lower.get_ydata()[-1], upper.get_ydata()[-1]], [-0.01, 0.07])
    assert [[line.get_xdata()[0] for line in ax.lines[3:]] for ax in axes] == [[1.5, 0.4], [], []]
    assert [[text.get_text() for text in ax.texts] for ax in axes] == [[], [], ["Breakdown: 7"]]


def test_placebo(made, style):
    gaps, errors = made.placebo()
    left, right = study_figures.placebo(gaps, errors, style).axes
    assert len(series(left)) == 5
    np.testing.assert_allclose(series(left)[0].get_ydata(), gaps.query("rule == 'real'")["gap"])
    np.testing.assert_allclose(series(right)[3].get_xdata(), [0.005] * 4)
    np.testing.assert_allclose(series(right)[3].get_ydata().round(), right.get_yticks())


@pytest.mark.parametrize(
    ("bins", "lines"), [([(-3, -2), (-1, -1), (0, 1)], [1.5]), ([(0, 0), (1, 2)], [])]
)
def test_the_line_of_treatment_follows_the_bins_before_it(bins, lines):
    results = fit("did", design_of(random_panel(n=200, cohorts=(4,))), 19)
    (ax,) = results.plot("a", bins=bins).axes
    assert [line.get_xdata()[0] for line in ax.lines if line.get_linestyle() == ":"] == lines
