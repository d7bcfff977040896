"""Under a window, each cohort's curves start in a period of its own."""

import pytest
from panels import design_of, random_panel

import transition_did as td

COHORT = "y ~ cohort(g) | id + t"


@pytest.mark.parametrize("hazards", ["proportional", "additive"])
def test_each_cohort_has_the_effects_of_its_own_cut_panel(hazards):
    data = random_panel(n=2000, periods=9, states="abcdefgh", cohorts=(5, 8))
    data["y"] = (data["y"] == "a").groupby(data["id"]).cummax()
    found = td.HazardDiD(design_of(data, COHORT, window=(-4, 1)), hazards).fit(0).att_gt()
    for g in (5, 8):
        rows = data.query(f"g in (0, {g}) & {g - 4} <= t <= {g + 1}")
        alone = td.HazardDiD(design_of(rows, COHORT), hazards).fit(0).att_gt()
        assert found.params["y", g].tolist() == pytest.approx(alone.params["y", g].tolist())
