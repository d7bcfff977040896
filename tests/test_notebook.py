"""What a real kernel shows: tables in HTML, each figure once, and one progress bar for a fit."""

import os
import re
import runpy
from html import escape
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
LABEL = "<b>$a$"
SETUP = f"""
import warnings
import matplotlib.pyplot as plt
import transition_did as td

warnings.simplefilter("ignore", td.TransitionDiDWarning)
data = td.simulate(n_units=400, periods=6).data
data["y"] = data["y"].map({{0: "other", 1: {LABEL!r}}}).mask(data["id"] % 7 == data["period"], "z")
design = td.PanelDesign.from_formula("y ~ treat | id + period", data)
did = td.TWFEDiD(design).fit(n_boot=49, progress=False)
ti = td.TransitionIndependence(design).fit(n_boot=49, progress=False)
study = td.study(design, n_boot=49, progress=False)
many = td.simulate(n_units=100, periods=300)
long = td.TWFEDiD.from_formula(many.formula, many.data).fit(n_boot=0).event_study()
"""
LABELLED_TABLES = [
    "design",
    "did",
    "ti",
    "ti.summary()",
    "ti.event_study()",
    "ti.pretest()",
    "ti.sensitivity()",
    "did.trend_bounds()",
    "td.compare([did, ti])",
    "study",
]
TESTS = ["ti.t_test([[1, 0, 0]])", "ti.wald_test([[1, 0, 0], [0, 1, 0]])"]
FIGURES = [
    "design.plot()",
    "design.plot();",
    "kept = ti.event_study().plot()",
    "kept",
    "display(kept)",
    "study.plot()\nplt.show()",
    "display(study.plot())",
    "own, ax = plt.subplots()\nti.event_study().plot(ax=ax)",
    "own",
    "own, axes = plt.subplots(1, 3)\ndrawn = ti.event_study().plot(ax=axes)",
    "own, ax = plt.subplots()\ndesign.plot('z', ax=ax)\nplt.show()",
    "ax = plt.figure().subfigures(1, 2)[0].subplots()\ndesign.plot('z', ax=ax)",
]
REPORT = "study.to_html('study.html')"
FITS = [
    "fit = td.MixtureTransitionATT(design, max_types=2).fit(9, search='quick', progress=True)",
    "fit = td.study(design, n_boot=49, progress=True)",
]
CELLS = [*LABELLED_TABLES, *TESTS, "long", "long.summary()", *FIGURES, REPORT, *FITS]


def execute(notebook, folder):
    inline = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    client = NotebookClient(notebook, timeout=600, kernel_name="python3")
    return client.execute(cwd=folder, env=inline)


def shown(outputs, kind):
    return [output.data[kind] for output in outputs if kind in output.get("data", {})]


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """Each cell's outputs, by its code."""
    cells = [nbformat.v4.new_code_cell(code) for code in [SETUP, *CELLS]]
    notebook = execute(nbformat.v4.new_notebook(cells=cells), tmp_path_factory.mktemp("kernel"))
    return {cell.source: cell.outputs for cell in notebook.cells}


@pytest.mark.parametrize("code", [*LABELLED_TABLES, *TESTS])
def test_what_a_user_holds_shows_as_a_table(outputs, code):
    (output,) = outputs[code]
    html = output.data["text/html"]
    assert "<table" in html
    assert "<b>" not in html
    assert escape(LABEL) in html or code in TESTS
    assert all("mathjax_ignore" in tag for tag in re.findall(r"<(?:table|p)\b[^>]*>", html))


def test_a_long_table_shows_its_ends_and_its_summary_every_row(outputs):
    (short,), (full,) = (shown(outputs[code], "text/html") for code in ("long", "long.summary()"))
    short_rows, full_rows = (re.findall(r"<tr[^>]*>(<td.*)</tr>", html) for html in (short, full))
    gap = next(i for i, row in enumerate(short_rows) if "not shown" in row)
    head, tail = short_rows[:gap], short_rows[gap + 1 :]
    assert len(full_rows) == 300
    assert len(short_rows) < 60
    assert head == full_rows[:gap]
    assert tail == full_rows[-len(tail) :]
    assert f"{300 - len(head) - len(tail)} rows" in short_rows[gap]


@pytest.mark.parametrize("code", FIGURES)
def test_a_figure_appears_once(outputs, code):
    assert len(shown(outputs[code], "image/png")) == len(outputs[code]) == 1


def test_writing_a_report_shows_none_of_its_figures(outputs):
    assert outputs[REPORT] == []


@pytest.mark.parametrize("code", FITS)
def test_one_fit_has_one_progress_bar(outputs, code):
    """A bar redraws its line, and blanks it as it closes. A second one would blank it again."""
    written = "".join(output.text for output in outputs[code])
    assert " steps" in written
    assert len(re.findall(r"\r +\r", written)) == 1
    assert "\n" not in written


def test_a_lessons_notebook_runs_and_draws_its_figure(tmp_path):
    as_notebook = runpy.run_path(str(ROOT / "scripts" / "notebooks.py"))["as_notebook"]
    lesson = (ROOT / "docs" / "course" / "two-by-two.md").read_text("utf-8")
    notebook = execute(nbformat.reads(as_notebook(lesson), as_version=4), tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
    assert len(shown(outputs, "image/png")) == 1
    assert printed.split() == " ".join(re.findall(r"(?s)```text\n(.*?)```", lesson)).split()
