"""The study on real people with a made-up treatment, and the validation's account of it."""

import importlib
from pathlib import Path

import numpy as np
import pytest

import transition_did as td

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.fixture
def selection(data_folder, monkeypatch):
    monkeypatch.setenv("TRANSITION_DID_DATA", str(data_folder))
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module("selection")


@pytest.mark.parametrize("rule", ["state", "earlier"])
def test_the_validation_measures_the_studys_own_brackets(selection, rule):
    data = selection.laws.draw(selection.laws.Law("PSID", rule, ""), 1).data()
    names = ["unknown", "outcomes", "groups"]
    found = selection.brackets(data, names, with_mixture=False)
    for name in names:
        study = td.study(
            selection.FORMULA, data, name, inference="analytic", n_boot=selection.N_BOOT
        )
        interval = study.bracket().loc["employed", ["conf_low", "conf_high"]]
        assert found[name].tolist() == pytest.approx(interval.tolist())


def test_the_true_effect_is_the_change_in_the_treated_rows(selection):
    world = selection.laws.draw(selection.laws.Law("Health", "recent", ""), 1, has_effect=True)
    data, without = world.data(), world._replace(actual=world.untreated).data()
    is_treated = (data["g"] > 0) & (data["t"] >= data["g"])
    change = (data["y"] == "employed").astype(int) - (without["y"] == "employed")
    assert not change[~is_treated].any()
    assert 0 < world.truth() == pytest.approx(change[is_treated].mean())


@pytest.mark.parametrize(
    ("rule", "wrong"),
    [("state", "DiD"), ("dip", "DiD"), ("earlier", "Lasting gap"), ("permanent", "TI, many lags")],
)
def test_the_bracket_covers_where_a_model_fails(selection, rule, wrong):
    rows = [row for n in range(5) for row in selection.sample("Job Corps", rule, "", n, True)]

    def coverage(method):
        return np.mean([row["covers"] for row in rows if row["method"] == method])

    assert coverage(wrong) <= 0.2
    assert coverage("unknown") >= 0.8
