"""The LaTeX is compiled with booktabs alone, and the PDF is read."""

import re
import subprocess

import pytest

from transition_did import TransitionDiDError
from transition_did.report.comparison_table import TableOptions
from transition_did.report.content import Row
from transition_did.report.summary import Summary
from transition_did.report.table import Table

ONE = TableOptions("employed", True, 4, None, {})
WORD = re.compile(r'<word xMin="([\d.]+)" yMin="[\d.]+" xMax="([\d.]+)" yMax="[\d.]+">(.*?)</word>')


@pytest.fixture
def typeset(pdflatex, pdftotext, tmp_path):
    """Each page's words, with their left and right edges."""

    def pages(body):
        log = pdflatex(body)
        assert "Overfull" not in log
        assert "too large" not in log
        boxes = subprocess.check_output([pdftotext, "-bbox", tmp_path / "t.pdf", "-"], text=True)
        return [
            [(word, float(left), float(right)) for left, right, word in WORD.findall(page)]
            for page in boxes.split("<page ")[1:]
        ]

    return pages


def words(page):
    return " ".join(word for word, _, _ in page)


def test_six_methods_with_stars_fit_one_page(made, typeset):
    (page,) = typeset(made.comparison().as_latex("Effects"))
    assert max(right for *_, right in page) - min(left for _, left, _ in page) < 345.5
    assert words(page).count("hispanic") == 1


def test_numbers_align_on_the_point(made, typeset):
    overall = made.estimates(category=made.CATEGORIES, method=["TI"])
    overall = overall.assign(estimate=[-0.5, 0.25, 12.125], p_value=0.5)
    summary = made.comparison(("TI",), overall=overall, static={}, bracket=None)
    (page,) = typeset(summary.as_latex())
    # With equally many decimals, points are in line if the last digits are.
    ends = [right for word, _, right in page if re.search(r"\.(5000|2500|1250|3125)$", word)]
    assert len(ends) == 6
    assert max(ends) - min(ends) < 0.05
    errors = [right for word, _, right in page if word == "(0.0080)"]
    assert errors == pytest.approx([ends[0] + 3.6] * 3, abs=0.1)  # the closing parenthesis


def test_notes_and_long_facts_keep_to_a_narrow_table(made, typeset):
    (page,) = typeset(made.comparison(("TI",), layout=ONE).as_latex())
    (table_left,) = (left for word, left, _ in page if word == "Observations")
    centre = 306  # of a letter page
    assert min(left for _, left, _ in page) == pytest.approx(table_left, abs=0.1)
    assert max(right for *_, right in page) < 2 * centre - table_left + 1
    assert table_left > centre - 150


def test_it_stands_in_the_users_own_table(made, typeset):
    latex = made.comparison(times=[0, 1], layout=ONE).as_latex()
    assert not re.search(r"begin\{(long)?table\}|caption", latex)
    (page,) = typeset(rf"\begin{{table}}\caption{{Mine}}{latex}\end{{table}}")
    assert words(page).startswith("Table 1: Mine")


@pytest.mark.parametrize("caption", [None, "Long"])
def test_a_long_table_repeats_its_header_and_loses_no_row(made, typeset, caption):
    summary = made.comparison(times=range(-30, 40), layout=ONE, static={})
    pages = [words(page) for page in typeset(summary.as_latex(caption))]
    assert len(pages) >= 5
    assert all("Mixture" in page and "(6)" in page for page in pages)
    assert all("treatment" in page for page in pages[1:])
    assert sum(page.count("(0.0080)") for page in pages) == 6 * 71
    if caption:
        assert all("Table 1 (continued)" in page for page in pages[1:])


def test_many_columns_are_split_and_keep_their_numbers(made, typeset):
    methods = tuple(f"{method}, sex={sex}" for method in made.LOOKS for sex in "fm")
    text = " ".join(map(words, typeset(made.comparison(methods, layout=ONE).as_latex("Twelve"))))
    assert sorted(map(int, re.findall(r"\((\d+)\)", text))) == list(range(1, 13))


def test_alerts_captions_and_labels_stay_text(made, typeset, tmp_path):
    layout = TableOptions("employed", True, 4, None, {"employed": "x" * 60 + r" \undefined & γ"})
    summary = made.comparison(layout=layout, alerts=["90% were dropped."])
    page, *_ = typeset(summary.as_latex("50% of #1\n\n\\undefined", "tab:a_b"))
    assert words(page).startswith("90% were dropped. Table 1: 50% of #1")
    assert r"\newlabel{tab:a_b}{{1}" in (tmp_path / "t.aux").read_text()


def test_a_label_alone_takes_the_title_as_caption(made):
    latex = made.comparison().as_latex(label="t")
    assert r"\caption{Effects on the treated, by method}\label{t}" in latex


@pytest.mark.parametrize("options", [{"label": "a}b"}, {"label": ""}, {"caption": 3}])
def test_bad_captions_and_labels_are_refused(made, options):
    with pytest.raises(TransitionDiDError, match="LaTeX key|must be text"):
        made.comparison().as_latex(**options)


READABLE = {  # a label, and how pdflatex prints it
    "Þingeyri đak ą « » „x“": "ingeyri",
    "x ≠ 1, y ≈ 2, z ≮ 3": "[not less-than]",
    "Безработный": "Bezrabotnyy",
    "失业": "ShiYe",
    "Việt Nam": "Viet Nam",
    "Ανεργία 10⁴ CO₂": "CO",
    "done ✅": "[white heavy check mark]",
    "cafe\u0301 \ue000 5 € 3‰": "[U+E000]",
}


def labelled(labels):
    return Summary([Table("Labels", ["label", "n"], [[[label, "1"] for label in labels]], 1)])


def test_labels_in_any_script_compile_and_can_be_read(typeset):
    latex = labelled(READABLE).as_latex("Zażółć ą ≠ Ж", "tab:a")
    for _ in range(2):  # The second run reads the caption back, before the table is reached.
        text = " ".join(map(words, typeset(r"\listoftables" + latex)))
    assert [printed for printed in READABLE.values() if printed not in text] == []
    assert text.count("Zh") == 2


def test_a_character_that_the_document_can_set_is_kept(typeset):
    own = r"\expandafter\def\csname u8:\detokenize{Ж}\endcsname{mine}"
    (page,) = typeset(own + labelled(["Ж"]).as_latex())
    assert "mine" in words(page)


def test_every_character_of_the_common_blocks_compiles(pdflatex):
    codes = [*range(0xA0, 0x700), *range(0x1E00, 0x2800), *range(0x3000, 0x3100)]
    codes += [*range(0xFB00, 0xFB07), 0xFEFF, 0xFFFD, 0x1F600, 0x10FFFF]
    labels = ["".join(map(chr, codes[i : i + 40])) for i in range(0, len(codes), 40)]
    pdflatex(labelled(labels).as_latex())


def test_intervals_have_minus_signs_in_cells_and_sentences_and_labels_keep_their_hyphens():
    table = Table("Effects", ["", "Interval"], [[Row(("Full-time", "-4.5 to -3.2"))]], 1)
    source = Summary([table], alerts=["It fell (interval -6.1 to -2.7), in 2001-2003."]).as_latex()
    assert not re.search(r"(?<!\d)-\d+\.\d", source)
    assert source.count(r"\ensuremath{-}") + source.count("$-$") == 4
    assert "Full-time" in source
    assert "2001-2003" in source
