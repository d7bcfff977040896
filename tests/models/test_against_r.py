"""Estimates and analytic errors from R: did 2.5.1, DRDID 1.3.0 and triplediff 0.2.4."""

from pathlib import Path

import pandas as pd
import pytest
from linearmodels.datasets import wage_panel

import transition_did as td

R_DID = pd.read_csv(Path(__file__).parent / "r_did.csv")
WAGE = "union ~ cohort(g) | nr + year"


@pytest.fixture(scope="module")
def wage():
    data = wage_panel.load()
    first_married = data["year"].where(data["married"] == 1).groupby(data["nr"]).transform("min")
    data = data.assign(g=first_married.fillna(0), w=1 + data["nr"] % 7, c=data["nr"] % 20)
    return data.query("g != 1980").assign(schooled=lambda frame: frame["educ"] >= 12)


def check(case, results, category):
    for kind, expected in R_DID[R_DID["case"] == case].groupby("kind"):
        estimates = {"att_gt": results.att_gt, "dynamic": results.event_study}.get(
            kind, lambda kind=kind: results.aggregate(kind)
        )
        ours = estimates().to_frame().query("category == @category and std_error > 0")
        for column in ("estimate", "std_error"):
            assert list(ours[column]) == pytest.approx(list(expected[column]), rel=1e-7), kind


@pytest.mark.parametrize(
    ("case", "formula", "options"),
    [
        ("wage", WAGE, {}),
        ("wage_notyet", WAGE, {"control_group": "not_yet_treated"}),
        ("wage_weights", WAGE, {"weights": "w"}),
        ("wage_cluster", WAGE, {"cluster": "c"}),
        ("wage_educ_imp", "union ~ cohort(g) + educ | nr + year", {"adjust": "balance"}),
    ],
)
def test_staggered_marriages(wage, case, formula, options):
    check(
        case, td.TWFEDiD.from_formula(formula, wage, **options).fit(inference="analytic"), "union"
    )


@pytest.mark.parametrize(("case", "cluster"), [("ada", None), ("ada_cluster", "state")])
def test_ada(data_folder, case, cluster):
    data = pd.read_csv(data_folder / "ada.csv.gz")
    model = td.TWFEDiD.from_formula("lfs ~ treat | id + month", data, cluster=cluster)
    check(case, model.fit(inference="analytic"), "employed")
