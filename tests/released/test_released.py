"""What each commit in COMMITS released keeps working, with the same numbers."""

import json
import re
import runpy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from panels import FORMULA, TYPED, design_of, fit, random_panel

import transition_did as td
from transition_did.cli import main

HERE = Path(__file__).parent
NOW = runpy.run_path(str(HERE / "interface.py"))
FITS = runpy.run_path(str(HERE / "fits.py"))
SAVED = runpy.run_path(str(HERE / "saved.py"))
COMMITS = ("3f68d55", "133b742", "4240e42", "6d94b37")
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


def test_the_recipe_for_a_model_of_ones_own():
    from transition_did.estimators.matching import HistoryMatching
    from transition_did.fitting.fit import Fit, estimate
    from transition_did.fitting.fit_record import Method
    from transition_did.models.model import Model

    @dataclass(frozen=True, kw_only=True)
    class HalfAsMobile(HistoryMatching):
        def _compare(self, counts):
            groups = super()._compare(counts)
            stays = np.eye(self.paths.n_categories)[self.strata.last, :, None, None]
            return groups._replace(counterfactual=(groups.counterfactual + stays) / 2)

    class HalfAsMobileATT(Model):
        _method = Method("half", "Half as mobile", "the treated would move half as often", "Half")
        _results_class = td.TransitionResults

        def _estimate(self, setup):
            paths, contrasts = setup.panel.paths, setup.panel.contrasts
            return estimate(Fit(setup, HalfAsMobile(paths=paths, wanted=contrasts, lags=1)))

    data = random_panel()
    results = HalfAsMobileATT(design_of(data)).fit(inference="analytic")
    treated = data.query("g > 0")
    change = (
        treated.query("t >= 4")["y"].eq("a").mean() - treated.query("t == 3")["y"].eq("a").mean()
    )
    expected = (fit("ti", design_of(data)).params["a"] + change) / 2
    assert results.params["a"] == pytest.approx(expected)


def test_the_files_of_a_study(tmp_path):
    random_panel(states="ab").to_csv(tmp_path / "panel.csv", index=False)
    flags = ["--draws", "9", "--selection", "outcomes", "--out", str(tmp_path)]
    assert main(["study", FORMULA, str(tmp_path / "panel.csv"), *flags]) == 0
    bracket, effects = (pd.read_csv(tmp_path / name) for name in ("bracket.csv", "effects.csv"))
    assert list(bracket) == ["category", "low", "high", "conf_low", "conf_high"]
    assert list(effects) == ["method", "estimand", "category", *NUMERIC]
    files = ["study.html", "event_study.csv", "comparison.tex", "study.png", "comparison.pdf"]
    assert [name for name in files if not (tmp_path / name).exists()] == []


def test_a_saved_comparison_of_version_2_opens_whole():
    loaded, design = td.load(HERE / "saved_comparison_v2.zip"), design_of(random_panel(n=200))
    fresh = td.compare({name: fit(name, design, 9) for name in ("did", "ti", "gap")})
    pd.testing.assert_frame_equal(loaded.to_frame(), fresh.to_frame())
    pd.testing.assert_series_equal(loaded.differences("ti").bse, fresh.differences("ti").bse)
    for name, results in loaded.fits.items():
        bias = fresh.fits[name].bias_decomposition()
        pd.testing.assert_series_equal(results.bias_decomposition().bse, bias.bse)
        assert results.record.method.title in results.summary().as_text()


SAVED_V3 = json.loads((HERE / "saved_v3" / "numbers.json").read_text())


@pytest.mark.parametrize("name", SAVED_V3)
def test_what_was_saved_in_version_3_opens_whole(name):
    loaded = td.load(HERE / "saved_v3" / f"{name}.zip")
    now = SAVED["numbers"](loaded)
    for part, values in SAVED_V3[name].items():
        assert now[part] == pytest.approx(values, rel=1e-9, nan_ok=True), part
    assert re.search(r"\d\.\d", str(loaded.summary()))


@pytest.mark.parametrize(
    ("query", "n_kept"),
    [
        ("AGE >= 25 & sex != 'f'", 306),
        ("20 <= age < 30 || missing(hours)", 288),
        ("!(age > 40) && hours ~= 3", 252),
        ("educ == 'College' | educ == 1", 480),
        ("educ >= 'College' and not age^2 > 900", 156),
        ("sex %in% ['m'] & `educ` not in ['School', 3]", 120),
        ("hours.notna() & sex.isin(['f'])", 288),
    ],
)
def test_the_spellings_of_a_query(query, n_kept, tmp_path, capsys):
    data = random_panel(n=120)
    person = data["id"]
    data = data.assign(age=18 + person % 40, sex=np.where(person % 2, "m", "f"))
    data = data.assign(hours=(person % 5).where(person % 5 > 0), educ=1 + person % 3)
    labels = {"educ": {1: "School", 2: "College", 3: "Doctor"}}
    data.to_stata(tmp_path / "panel.dta", value_labels=labels)
    flags = ["--models", "did", "--draws", "0", "--query", query]
    assert main(["fit", FORMULA, str(tmp_path / "panel.dta"), *flags]) == 0
    assert f"keeps {n_kept} of 720 rows" in capsys.readouterr().err
