import numpy as np
import plain
import pytest
from em_steps import plain_steps
from panels import design_of, random_panel

from transition_did.common.weights import Weights
from transition_did.types.likelihood import em
from transition_did.types.likelihood.chains import ChainLikelihood
from transition_did.types.likelihood.layout import Sequences
from transition_did.types.likelihood.refit import FittedTypes
from transition_did.types.likelihood.settings import Search


def prepare(data, n_types, formula="y ~ cohort(g) | id + t", lags=1, n_starts=3, **options):
    design = design_of(data, formula, missing="available", **options)
    paths = design.panel.paths
    sequences = Sequences.of(paths.outcomes, paths.cohort, paths.cells, paths.n_categories)
    likelihood = ChainLikelihood.build(sequences, lags, options.get("anticipation", 0))
    posterior = np.random.default_rng(0).dirichlet(np.ones(n_types), (n_starts, len(paths.weights)))
    starts = np.array([likelihood.usage @ (paths.weights[:, None] * tau) for tau in posterior])
    return design, likelihood, likelihood.normalise(starts), posterior[:, design.panel.sample.path]


@pytest.mark.parametrize(
    ("n_types", "lags", "anticipation", "covariate", "periods"),
    [(2, 1, 0, None, 6), (3, 2, 1, "x", 7), (2, 3, 0, None, 6), (2, 1, 0, None, 300)],
)
def test_kernel_equals_plain_em_step_for_step(n_types, lags, anticipation, covariate, periods):
    data = random_panel(1, 200 if periods < 99 else 30, periods, cohorts=(3, 5))
    data = data[(data["t"] <= periods - data["id"] % 3) & (data["t"] > (data["id"] % 7 == 0))]
    formula = f"y ~ cohort(g){' + x' if covariate else ''} | id + t"
    design, likelihood, starts, posteriors = prepare(
        data, n_types, formula, lags, weights="w", anticipation=anticipation
    )
    n_steps = 5 if periods < 99 else 1  # Later steps of the long panel would reach the floor.
    tables, trace = plain_steps(likelihood, starts, design.panel.paths.weights, n_steps)
    units, options = (
        plain.units_of(data, covariate, "w"),
        {"lags": lags, "anticipation": anticipation},
    )
    for run, posterior in enumerate(posteriors):
        for step in range(n_steps):
            posterior, loglik = plain.e_step(
                units, plain.m_step(units, posterior, **options), **options
            )
            assert trace[run, step] == pytest.approx(loglik, rel=1e-9)
        ours = em.posteriors(likelihood, tables)[design.panel.sample.path, :, run]
        expected = plain.e_step(units, plain.m_step(units, posterior, **options), **options)[0]
        np.testing.assert_allclose(ours, expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_likelihood_never_falls(seed):
    design, likelihood, starts, _ = prepare(random_panel(seed, 150), 3, n_starts=11)
    weights = design.panel.paths.weights
    assert np.diff(plain_steps(likelihood, starts, weights, 60)[1]).min() > -1e-9
    accelerated = [em.climb(likelihood, starts, weights, 1e-14, 3 * n).loglik for n in range(1, 25)]
    assert np.diff(accelerated, axis=0).min() > -1e-9


def test_a_converged_run_is_a_fixed_point_and_ignores_its_neighbours():
    design, likelihood, starts, _ = prepare(random_panel(2), 2, n_starts=19)
    weights = design.panel.paths.weights
    runs = em.climb(likelihood, starts, weights, 1e-11, 20_000)
    trace = plain_steps(likelihood, runs.tables, weights, 2)[1]
    assert runs.converged.all()
    np.testing.assert_allclose(trace, np.tile(runs.loglik, (2, 1)).T, atol=1e-9)
    alone = em.climb(likelihood, starts[17:18], weights, 1e-11, 20_000)
    assert np.array_equal(alone.tables[0], runs.tables[17])


def test_draws_are_aligned_by_posterior_and_not_by_share():
    design, likelihood, starts, _ = prepare(random_panel(3), 3)
    weights = design.panel.paths.weights
    table = em.climb(likelihood, starts, weights, 1e-9, 5000).tables[0]
    fitted = FittedTypes(likelihood, table, weights, Search())
    shuffled = np.array([table[:, [2, 0, 1]], table[:, [1, 0, 2]]])
    aligned = fitted.split(
        Weights(np.tile(weights[:, None], 2), None, range(1, 3)), shuffled
    ).posterior
    for run in range(2):
        np.testing.assert_allclose(aligned[:, :, run], fitted.posterior, atol=1e-12)
