"""A design's window is the same as cutting the data, for every model."""

import numpy as np
import pytest
from panels import FORMULA, MODELS, design_of, fit, random_panel

import transition_did as td
from transition_did.cli import main

COHORT = "y ~ cohort(g) | id + t"
ONE = random_panel(n=700, periods=10, cohorts=(7,))
STAGGERED = random_panel(n=1500, periods=11, cohorts=(5, 7, 9))


@pytest.mark.parametrize("model", MODELS)
def test_one_cohort_is_the_panel_cut_to_the_window(model):
    windowed = fit(model, design_of(ONE, window=(-4, 1), weights="w"), 9)
    cut = fit(model, design_of(ONE.query("3 <= t <= 8"), weights="w"), 9)
    assert windowed.event_study().to_frame().equals(cut.event_study().to_frame())
    assert windowed.params.equals(cut.params)
    assert windowed.pretest().pvalue == cut.pretest().pvalue


@pytest.mark.parametrize(
    ("model", "panel"),
    [
        (td.TWFEDiD, True),
        (td.TWFEDiD, False),
        (lambda design: td.TransitionIndependence(design, "all"), True),
        (td.LastingGapATT, True),
    ],
)
@pytest.mark.parametrize("controls", ["never_treated", "not_yet_treated"])
def test_each_cohort_reads_only_its_own_window(model, panel, controls):
    options = {"control_group": controls, "panel": panel}
    found = model(design_of(STAGGERED, COHORT, window=(-3, 1), **options)).fit(0)
    assert set(found.event_study().params.index.get_level_values(1)) <= set(range(-3, 2))
    for g in (5, 7, 9):
        rows = STAGGERED.query(f"(g == 0 | g >= {g}) & {g - 3} <= t <= {g + 1}")
        rows = rows if controls == "not_yet_treated" else rows.query(f"g in (0, {g})")
        alone = model(design_of(rows, COHORT, **options)).fit(0).att_gt().params["a", g]
        assert found.att_gt().params["a", g][[g, g + 1]].tolist() == pytest.approx(
            alone[[g, g + 1]]
        )


def test_a_gap_outside_the_window_drops_nobody():
    holes = STAGGERED[~((STAGGERED["g"] == 9) & (STAGGERED["t"] == 4))]
    assert design_of(holes, COHORT, window=(-3, 1)).n_units == 1500
    assert design_of(holes, COHORT).n_units < 1500


def test_the_base_period_is_kept_and_a_window_must_hold_the_start():
    times = fit("did", design_of(ONE, window=(0, np.inf))).event_study().params["a"].index
    assert times.tolist() == [-1, 0, 1, 2, 3]
    with pytest.raises(td.TransitionDiDError, match="must hold event time 0"):
        design_of(ONE, window=(2, 3))


def test_the_flag_and_the_saved_fit(tmp_path, capsys):
    STAGGERED.to_csv(tmp_path / "a.csv")
    main(["fit", FORMULA, str(tmp_path / "a.csv"), "--models", "ti", "--window", "-2", "1"])
    results = fit("ti", design_of(STAGGERED, window=(-2, 1)), 9)
    assert f"{results.params['a']:.4f}" in capsys.readouterr().out
    results.save(tmp_path / "fit.zip")
    assert "event times -2 to 1" in td.load(tmp_path / "fit.zip").summary().as_text()
