import os
import re
import signal
import subprocess
import sys

import joblib
import numpy as np
import plain
import pytest
from panels import design_of, fit, from_paths, random_panel

import transition_did as td
from transition_did.common.parallel import Runner
from transition_did.types.likelihood.steps import lane_em
from transition_did.types.type_search import TypeSearch


@pytest.fixture(scope="module")
def simulated():
    return td.simulate(n_units=4000, periods=10)


@pytest.fixture(scope="module")
def chosen(simulated):
    return td.MixtureTransitionATT.from_formula(simulated.formula, simulated.data).fit(
        99, search="quick"
    )


def test_bic_recovers_the_types_and_their_effects(simulated, chosen):
    table = chosen.selection
    assert table["n_types"].tolist() == [1, 2, 3, 4]
    assert table["selected"].tolist() == [False, True, False, False]
    # Per type: 3 for the opening, 2 for each of 9 untreated and 5 treated steps, and its share.
    assert table["df_model"].tolist() == [32 * j - 1 for j in (1, 2, 3, 4)]
    assert chosen.bic == pytest.approx(63 * np.log(4000) - 2 * chosen.llf)
    assert chosen.aic == pytest.approx(2 * 63 - 2 * chosen.llf)
    assert table["llf"].is_monotonic_increasing
    assert chosen.selection_stability(40) > 0.9
    np.testing.assert_allclose(chosen.type_shares["population"], [0.35, 0.65], atol=0.05)
    assert (chosen.posterior.idxmax(axis=1) == simulated.types).mean() > 0.9
    by_type = chosen.by_type("simple")
    assert ((by_type.params - simulated.effects(by_type=True)).abs() < 4 * by_type.bse).all()


def test_optima_are_distinct_and_start_with_the_fit():
    results = td.MixtureTransitionATT(design_of(random_panel(1, 150)), 3).fit(0, search="quick")
    optima = results.optima
    assert len(optima) > 3
    assert (np.diff(optima["llf"]) < -0.01).all()
    assert optima.iloc[0][["llf", "att_a"]].tolist() == pytest.approx(
        [results.llf, results.params["a"]]
    )


@pytest.mark.parametrize("lags", [1, 2])
def test_transition_matrices_are_the_posterior_weighted_frequencies(lags):
    data = random_panel(2)
    results = td.MixtureTransitionATT(design_of(data), 2, lags=lags).fit(0, search="quick")
    table = plain.m_step(plain.units_of(data), results.posterior.to_numpy(), lags=lags)
    matrices = results.transition_matrices()
    for (j, arm, period, origin), row in matrices.iterrows():
        key = (period, 4 * (arm == "treated"), 0, *origin.split(" > "))
        expected = [table.get((key, state), [0, 0])[j - 1] for state in "abc"]
        np.testing.assert_allclose(row, expected, atol=1e-3)
    assert len(matrices) > 30


def test_limits_on_the_number_of_types_are_reported(simulated):
    model = td.MixtureTransitionATT.from_formula(simulated.formula, simulated.data, max_types=2)
    with pytest.warns(td.EstimationWarning, match="lowest at the most types that were tried, 2"):
        model.fit(0, search="quick")
    short = design_of(random_panel(periods=3, cohorts=(3,)))
    with pytest.warns(td.EstimationWarning, match="at most 1 type, not 2"):
        fit("mixture", short)
    with pytest.warns(td.EstimationWarning, match="BIC tried no more"):
        assert td.MixtureTransitionATT(short).fit(0).selection["n_types"].tolist() == [1]


def test_hitting_the_step_limit_is_not_convergence():
    with pytest.warns(td.EstimationWarning, match="did not converge"):
        results = fit(
            "mixture", design_of(random_panel()), search=td.Search(max_steps=3, n_moves=0)
        )
    assert not results.converged


def test_starts_that_empty_a_type_are_discarded_and_counted():
    design = design_of(from_paths({(1, "abab"): 2, (0, "abba"): 2, (0, "aaab"): 1}, 3))
    search = td.MixtureTransitionATT(design, 4).fit(0).record.facts["Search"]
    assert int(re.search(r"([\d,]+) discarded", search)[1].replace(",", "")) > 0
    with pytest.raises(td.TransitionDiDError, match="types empty"):
        td.MixtureTransitionATT(design, 12).fit(0)


def test_thin_type_cells_get_a_warning():
    paths = {(1, "aaaaaa"): 30, (1, "ababab"): 30, (0, "ababab"): 30, (0, "bbbbbb"): 5}
    with pytest.warns(td.SupportWarning, match="less than one effective control"):
        td.MixtureTransitionATT(design_of(from_paths(paths, 4)), 3).fit(0)


@pytest.mark.usefixtures("no_more_types")
def test_a_long_panel_does_not_underflow():
    simulated = td.simulate(n_units=150, periods=300)
    results = fit("mixture", design_of(simulated.data, simulated.formula), 4)
    assert (results.posterior.idxmax(axis=1) == simulated.types).all()
    assert np.isfinite([results.llf, results.params["y"], results.bse["y"]]).all()


@pytest.mark.usefixtures("no_more_types")
def test_a_replay_that_refits_gives_the_same_draws(monkeypatch):
    design = design_of(random_panel())
    stored = fit("mixture", design, 19).by_type().draws
    monkeypatch.setattr("transition_did.types.typed_fit.MOST_STORED", 0)
    assert fit("mixture", design, 19).by_type().draws.equals(stored)


@pytest.mark.usefixtures("no_more_types")
def test_a_replay_that_refits_can_be_stopped(monkeypatch):
    monkeypatch.setattr("transition_did.types.typed_fit.MOST_STORED", 0)
    results = fit("mixture", design_of(random_panel(periods=7, cohorts=(6,))), 19)
    monkeypatch.setattr(lane_em, "_OPERATIONS_PER_CALL", 0)
    with monkeypatch.context() as patch:
        patch.setattr(Runner, "halted", lambda _: True)
        with pytest.raises(KeyboardInterrupt):
            results.by_type()
    assert results.by_type().bse.notna().all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("no_more_types")
def test_a_dask_cluster_gives_the_same_numbers():
    from dask.distributed import Client, LocalCluster

    design = design_of(random_panel())
    expected = fit("mixture", design, 150)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            results = fit("mixture", design, 150)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    assert results.llf == expected.llf
    assert results.event_study().draws.equals(expected.event_study().draws)


ENDLESS = """
import polars  # It hooks the signal.
import transition_did as td
from transition_did.types.type_search import TypeSearch
from transition_did.types.likelihood import em
from transition_did.types.likelihood.steps import kernel
em.kernel_failure()
simulated = td.simulate(n_units=3000, periods=20)
model = td.MixtureTransitionATT.from_formula(simulated.formula, simulated.data, n_types=6)
cycles = kernel.run_cycles
kernel.run_cycles = lambda *args: (cycles(*args), print("running", flush=True))
model.fit(0, n_jobs=2, search=td.Search(n_random=10**6))
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_a_search():
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + ENDLESS
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as process:
        try:
            assert "running" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_the_bound_counts_the_periods_that_units_are_observed():
    data = random_panel(n=600, periods=10, cohorts=(6,))
    rotating = data[(data["t"] - data["id"] % 8).between(1, 3)]
    with pytest.warns(td.EstimationWarning, match="at most 1 type, not 2"):
        fit("mixture", design_of(rotating, "y ~ cohort(g) | id + t", missing="available"))


@pytest.mark.parametrize("seed", range(3))
def test_types_mean_the_same_in_every_covariate_cell(simulated, seed):
    data = simulated.data.assign(x=simulated.data["id"] % 4)
    results = fit("mixture", design_of(data, "y ~ treat + x | id + period"), seed=seed)
    right = results.posterior.idxmax(axis=1) == simulated.types
    assert right.groupby(right.index % 4).mean().min() > 0.8


@pytest.mark.parametrize("model", [td.MixtureTransitionATT, td.LastingTypesATT])
def test_the_path_over_numbers_of_types_is_each_ones_own_fit(simulated, model):
    design = design_of(simulated.data, simulated.formula)
    results = model(design, 2).fit(19, search="quick")
    path = results.by_n_types()
    assert path.to_frame()[["n_types", "selected"]].to_numpy().tolist() == [
        [n, n == 2] for n in (1, 2, 3, 4)
    ]
    one_type = fit("ti", design, 19)
    assert [path.params["y", 1], path.bse["y", 1]] == pytest.approx(
        [one_type.params["y"], one_type.bse["y"]]
    )
    assert (path.params["y", 2], path.bse["y", 2]) == (results.params["y"], results.bse["y"])
    assert " ".join(f"{value:.4f}" for value in path.params) in " ".join(
        results.summary(full=True).as_text().split()
    )
    assert path.plot().axes


@pytest.mark.filterwarnings("error::transition_did.TransitionDiDWarning")
def test_a_clean_mixture_warns_of_nothing(simulated):
    results = td.MixtureTransitionATT.from_formula(simulated.formula, simulated.data).fit(
        99, search="quick"
    )
    assert "Warning" not in results.summary().as_text()


def test_on_ada_the_effect_moves_with_the_number_of_types(ada):
    with pytest.warns(
        td.EstimationWarning, match="types the effect on 'employed' .* outside the 95%"
    ):
        results = td.MixtureTransitionATT(ada, max_types=4).fit(99)
    assert results.record.types.path["att_employed"].tolist() == pytest.approx(
        [-0.106, -0.082, -0.06, -0.054], abs=0.006
    )
    assert not any("may not have found" in note for note in results.record.notes)


@pytest.mark.parametrize("seed", range(5))
def test_a_quick_search_on_ada_finds_the_top_or_says_so(ada, seed):
    results = td.MixtureTransitionATT(ada, 4).fit(0, seed, search="quick")
    admitted = any("may not have found the highest" in note for note in results.record.notes)
    assert admitted or results.params["employed"] == pytest.approx(-0.054, abs=0.012)


@pytest.mark.parametrize("seed", range(2))
def test_spurious_types_raise_no_alarm_about_the_number_of_types(seed):
    data = td.datasets.load_labor_force()
    model = td.MixtureTransitionATT.from_formula("lfs ~ treat | id + month", data, cluster="state")
    results = model.fit(99, seed, search="quick")
    assert (results.n_types, results.record.notes) == (2, ())


def test_a_search_that_its_own_starts_confirm_is_not_repeated(ada, monkeypatch):
    searches, find = [], TypeSearch.find
    monkeypatch.setattr(TypeSearch, "find", lambda *a, **k: searches.append(a) or find(*a, **k))
    results = td.MixtureTransitionATT(ada, 2).fit(0)
    assert len(searches) == 1
    assert not any("search" in note for note in results.record.notes)


@pytest.mark.parametrize("name", ["mixture", "lasting"])
def test_unidentified_cohorts_are_left_out_of_the_averages(name):
    data = random_panel(periods=8, cohorts=(2, 6))
    with pytest.warns(td.SupportWarning, match="1 cohort, first 2, are not identified.* left out"):
        results = fit(name, design_of(data))
    assert results.aggregate("group").params["a"].to_dict() == {6: results.params["a"]}
    assert results.record.counts.treated == data.query("g == 6")["id"].nunique()
    with pytest.raises(td.TransitionDiDError, match="not identified"):
        fit(name, design_of(data.query("g != 6")))
