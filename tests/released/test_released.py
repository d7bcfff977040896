"""What was released at commits 3f68d55 and 133b742 keeps working, and gives the same numbers."""

import json
import runpy
from pathlib import Path

import pandas as pd
import pytest
from panels import FORMULA, TYPED, design_of, fit, random_panel

import transition_did as td
from transition_did.cli import main

HERE = Path(__file__).parent
NOW = runpy.run_path(str(HERE / "interface.py"))
FITS = runpy.run_path(str(HERE / "fits.py"))
COMMITS = ("3f68d55", "133b742")
NUMBERS = [json.loads((HERE / f"fits_{commit}.json").read_text()) for commit in COMMITS]
NUMERIC = ["estimate", "std_error", "p_value", "conf_low", "conf_high", "band_low", "band_high"]


@pytest.fixture(params=COMMITS)
def interface(request):
    return json.loads((HERE / f"interface_{request.param}.json").read_text())


def positional(parameters):
    return [p for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]


def test_names_arguments_and_defaults(interface):
    now = NOW["callables"]()
    assert set(interface["callables"]) <= set(now)
    for name, released in interface["callables"].items():
        if released is None:
            assert now[name] is None, name
            continue
        assert all(parameter in now[name] for parameter in released), name
        assert positional(now[name])[: len(positional(released))] == positional(released), name
        assert all(p[2] != "required" for p in now[name] if p not in released), name


def test_base_classes(interface):
    now = NOW["bases"]()
    assert all(set(bases) <= set(now[name]) for name, bases in interface["bases"].items())


def test_flags_and_their_defaults(interface):
    now = NOW["flags"]()
    assert {flag: now.get(flag) for flag in interface["flags"]} == interface["flags"]


def test_attributes_set_by_constructors():
    design = design_of(random_panel())
    results = fit("mixture", design, 9)
    attributes = [
        (design, "formula outcome"),
        (td.NonlinearDiD(design), "design link"),
        (td.TransitionIndependence(design), "design lags support"),
        (results.model, "design n_types max_types lags support"),
        (results, "nobs n_types llf aic bic df_model converged selection optima"),
        (results.pretest(), "estimates statistic pvalue null"),
        (results.sensitivity(), "breakdown benchmark horizon"),
        (td.CustomDiD(design, max), "design rule name"),
        (td.LastingTypesATT(design), "design n_types max_types"),
    ]
    for owner, names in attributes:
        assert [name for name in names.split() if not hasattr(owner, name)] == []


def test_output_files_and_their_columns(tmp_path):
    random_panel(states="ab").to_csv(tmp_path / "panel.csv", index=False)
    flags = ["--draws", "9", "--models", "did,ti", "--out", str(tmp_path)]
    assert main(["fit", FORMULA, str(tmp_path / "panel.csv"), *flags]) == 0
    effects, study = (pd.read_csv(tmp_path / name) for name in ("effects.csv", "event_study.csv"))
    assert list(effects) == ["method", "estimand", "category", *NUMERIC]
    assert list(study) == ["method", "estimand", "category", "event_time", *NUMERIC]
    rows = effects[["method", "estimand"]].drop_duplicates().to_numpy().tolist()
    assert rows == [["DiD", "att"], ["TI", "att"], ["DiD", "static_twfe"]]
    stems = ["shares", "comparison", "event_study_did", "counterfactual_ti", "flows_ti"]
    files = ["comparison.tex", "report.html", *(f"{s}.{e}" for s in stems for e in ("png", "pdf"))]
    assert [name for name in files if not (tmp_path / name).exists()] == []


def test_the_recipe_of_the_released_manual():
    from transition_did.models.did import _ParallelTrends

    class Linear(_ParallelTrends):
        _title, _assumption, _brief = "My DiD", "my trends are parallel", "Mine"
        _rule = staticmethod(lambda treated, base, now: treated + now - base)

    design = design_of(random_panel())
    results = Linear(design).fit(9)
    pd.testing.assert_series_equal(results.bse, fit("did", design, 9).aggregate().bse)
    assert "my trends are parallel" in results.summary().as_text()


@pytest.mark.parametrize(("design", "model"), FITS["CASES"])
def test_estimates_and_errors(design, model):
    case, now = f"{design}, {model}", FITS["numbers"](design, model)
    tolerance = 1e-3 if model in TYPED else 1e-9  # EM stops near its optimum, not on it.
    assert case in NUMBERS[-1]
    for released in NUMBERS:
        for name, values in released.get(case, {}).items():
            assert now[name] == pytest.approx(values, rel=tolerance), name
