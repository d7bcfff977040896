"""An arm in which everyone has had the event still has an effect, worked out by hand."""

import pandas as pd
import pytest
from panels import design_of, from_paths

import transition_did as td

# Half of those at risk have the event in each period.
HALVING = {"0111": 16, "0011": 8, "0001": 4, "0000": 4}


def effects(treated, controls, hazards, **options):
    """In periods 3 and 4, in which the treated are treated."""
    arms = enumerate([controls, treated])
    paths = {(arm, path): n for arm, counts in arms for path, n in counts.items()}
    results = td.HazardDiD(design_of(from_paths(paths, 3)), hazards).fit(**{"n_boot": 0} | options)
    return results.aggregate("dynamic")


@pytest.mark.parametrize("hazards", ["proportional", "additive"])
@pytest.mark.parametrize("options", [{}, {"inference": "analytic"}, {"n_boot": 19}])
def test_the_treated_all_go_at_once(hazards, options):
    found = effects({"0111": 16, "0011": 16}, HALVING, hazards, **options)
    assert found.params.tolist() == pytest.approx([1 / 4, 1 / 8])
    assert (found.bse > 0).all() == bool(options)


@pytest.mark.parametrize("hazards", ["proportional", "additive"])
def test_the_controls_all_go_at_once(hazards):
    found = effects(HALVING, {"0111": 16, "0011": 16}, hazards)
    assert found.params.tolist() == pytest.approx([-1 / 4, -1 / 8])


@pytest.mark.parametrize("hazards", ["proportional", "additive"])
def test_a_cell_whose_treated_are_gone_before_treatment_counts_with_no_effect(hazards):
    """Over both cells a quarter of the treated survive a period, and so would in each later one."""
    controls = {(0, path): n for path, n in HALVING.items()}
    waiting = from_paths(controls | {(1, "0111"): 16, (1, "0011"): 16}, 3).assign(x="waiting")
    gone = from_paths(controls | {(1, "0111"): 32}, 3).assign(x="gone").eval("id = id + 100")
    design = design_of(pd.concat([waiting, gone]), "y ~ d + x | id + t")
    found = td.HazardDiD(design, hazards).fit(0).aggregate("dynamic")
    assert found.params.tolist() == pytest.approx([1 / 16, 1 / 64])


@pytest.mark.parametrize("hazards", ["proportional", "additive"])
def test_a_cell_in_which_both_arms_are_gone_before_treatment_counts_with_no_effect(hazards):
    controls = {(0, path): n for path, n in HALVING.items()}
    waiting = from_paths(controls | {(1, "0111"): 16, (1, "0011"): 16}, 3).assign(x="waiting")
    gone = from_paths({(0, "0111"): 32, (1, "0111"): 32}, 3).assign(x="gone").eval("id = id + 100")
    design = design_of(pd.concat([waiting, gone]), "y ~ d + x | id + t")
    found = td.HazardDiD(design, hazards).fit(0).aggregate("dynamic")
    assert found.params.tolist() == pytest.approx([1 / 8, 1 / 16])


@pytest.mark.parametrize("hazards", ["proportional", "additive"])
def test_treated_who_are_all_gone_before_treatment_have_no_effect_in_any_period(hazards):
    controls = {(0, path): n for path, n in HALVING.items()}
    design = design_of(from_paths(controls | {(1, "0111"): 32}, 4))
    assert td.HazardDiD(design, hazards).fit(0).event_study().params.tolist() == [0, 0, 0, 0]
