"""The folder of --out is all old or all new."""

import pytest
from panels import FORMULA, random_panel

from transition_did.cli import main


@pytest.fixture
def run(tmp_path):
    data = random_panel(states="ab")
    data.assign(word=data["y"].map({"a": "\u5c31\u4e1a", "b": "idle"})).to_csv(tmp_path / "a.csv")
    out = ["--models", "did", "--draws", "0", "--out", str(tmp_path / "out"), "--overwrite"]
    return lambda *flags, formula=FORMULA: main(
        ["fit", formula, str(tmp_path / "a.csv"), *out, *flags]
    )


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def test_an_earlier_runs_files_go_and_the_users_stay(run, tmp_path, capsys):
    run("--by", "x")
    (tmp_path / "out" / "notes.txt").write_text("mine")
    run()
    names = list(contents(tmp_path / "out"))
    assert "notes.txt" in names
    assert [name for name in names if "subgroups" in name] == []
    assert "Removed an earlier run's subgroups.csv" in capsys.readouterr().err


def test_one_file_that_cannot_be_replaced_leaves_all_as_it_was(run, tmp_path, capsys):
    run()
    (tmp_path / "out" / "report.html").unlink()
    (tmp_path / "out" / "report.html").mkdir()
    before = contents(tmp_path / "out")
    assert run("--query", "id > 50", "--by", "x") == 2
    assert contents(tmp_path / "out") == before
    assert "'report.html' cannot be written" in capsys.readouterr().err


def test_labels_that_the_font_lacks_are_named(run, capsys):
    run(formula="word ~ d | id + t")
    assert "become boxes" in capsys.readouterr().err
