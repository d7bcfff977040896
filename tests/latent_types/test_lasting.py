"""Lasting types against a plain EM that goes unit by unit, and on whole populations."""

import itertools
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from em_steps import plain_steps
from panels import design_of, random_panel
from scipy.special import expit

import transition_did as td
from transition_did.types.likelihood import em
from transition_did.types.likelihood.layout import SWEEPS, Sequences
from transition_did.types.likelihood.traits import TraitLikelihood

STATES = "abc"


class PlainEM:
    """Factors live in dictionaries. A gap is bridged by listing every route across it."""

    def __init__(self, data, n_types):
        self.n_types, self.factor = n_types, defaultdict(lambda: np.ones(n_types))
        cohorts = sorted(set(data["g"]) - {0})
        self.units = [self.read(rows, cohorts) for _, rows in data.groupby("id")]

    @staticmethod
    def read(rows, cohorts):
        g, cell = rows["g"].iloc[0], rows["x"].iloc[0]
        y = {t: state for t, state in zip(rows["t"], rows["y"], strict=True) if not g or t < g}
        first, periods = min(y), range(min(y), max(y) + 1)
        decisions = [
            (("join", h, cell, y[first], y.get(h - 1)), h == g)
            for h in cohorts
            if (not g or g >= h) and first < h <= rows["t"].max()
        ]
        routes = [
            [
                (("move", cell, t, a), b)
                for t, a, b in zip(periods[1:], path, path[1:], strict=False)
            ]
            + decisions
            for path in itertools.product(*(y.get(t, STATES) for t in periods))
        ]
        return rows["w"].iloc[0], (cell, first, y[first]), routes

    @staticmethod
    def factors(choice, taken):
        """The keys of the three factors: two that all types share, and the trait."""
        if choice[0] == "move":
            return (choice, taken), None, (("trait", choice[3]), taken)
        _, h, cell, first, base = choice
        return ((h, cell, first), taken), (("base", h, base), taken), (("trait", h), taken)

    def chances(self, choice):
        options = STATES if choice[0] == "move" else (False, True)
        sizes = {
            k: np.prod([self.factor[key] for key in self.factors(choice, k)], 0) for k in options
        }
        return {k: size / sum(sizes.values()) for k, size in sizes.items()}

    def e_step(self):
        counts, openings, loglik, posteriors = defaultdict(float), defaultdict(float), 0, []
        chances = {c: self.chances(c) for c in {c for u in self.units for r in u[2] for c, _ in r}}
        for weight, opening, routes in self.units:
            joint = [
                self.factor[opening]
                * np.prod([np.ones(self.n_types), *(chances[c][k] for c, k in route)], 0)
                for route in routes
            ]
            total = np.sum(joint)
            posteriors.append(sum(joint) / total)
            openings[opening] += weight * posteriors[-1]
            loglik += weight * np.log(total)
            for route, mass in zip(routes, joint, strict=True):
                for step in route:
                    counts[step] += weight * mass / total
        return counts, openings, loglik / sum(u[0] for u in self.units), np.array(posteriors)

    def m_step(self, counts, openings):
        total = sum(np.sum(mass) for mass in openings.values())
        self.factor.update({opening: mass / total for opening, mass in openings.items()})
        for family in [0, 1, 2] * SWEEPS:
            observed, expected = defaultdict(float), defaultdict(float)
            for choice in {choice for choice, _ in counts}:
                chances = self.chances(choice)
                mass = sum(counts.get((choice, k), 0) for k in chances)
                for k, chance in chances.items():
                    key = self.factors(choice, k)[family]
                    observed[key] += counts.get((choice, k), 0 * mass)
                    expected[key] += mass * chance
            pool = np.sum if family < 2 else np.asarray
            for key in observed.keys() - {None}:
                self.factor[key] = np.maximum(
                    self.factor[key] * pool(observed[key]) / pool(expected[key]), 1e-12
                )


@pytest.mark.parametrize(("holes", "cohorts", "n_types"), [(0, (4,), 2), (0.15, (3, 5), 3)])
def test_the_kernel_equals_plain_em_step_for_step(holes, cohorts, n_types):
    data = random_panel(1, 400, 5, cohorts=cohorts, holes=holes)
    data = data[data.groupby("id")["d"].transform("min") == 0]
    panel = design_of(data, "y ~ cohort(g) + x | id + t", weights="w", missing="available").panel
    paths = panel.paths
    likelihood = TraitLikelihood.build(
        Sequences.of(paths.outcomes, paths.cohort, paths.cells, 3), 0
    )
    of_unit, weights = (
        likelihood.sequences.of_path[panel.sample.path],
        likelihood.sequences.pool(paths.weights),
    )

    # Both start from even odds, and from the same random law of types and openings.
    plain, start = PlainEM(data, n_types), np.ones((1, likelihood.n_entries, n_types))
    start[0, : likelihood.n_openings] = np.random.default_rng(0).random(
        (likelihood.n_openings, n_types)
    )
    start = likelihood.normalise(start)
    for (_, opening, _), sequence in zip(plain.units, of_unit, strict=True):
        plain.factor[opening] = start[
            0, likelihood.usage.indices[likelihood.usage.indptr[sequence]]
        ]

    tables, trace = plain_steps(likelihood, start, weights, 5)
    for ours in trace[0]:
        counts, openings, loglik, _ = plain.e_step()
        assert ours == pytest.approx(loglik, rel=1e-8)
        plain.m_step(counts, openings)
    np.testing.assert_allclose(
        em.posteriors(likelihood, tables)[of_unit, :, 0], plain.e_step()[3], atol=1e-6
    )
    assert np.diff(plain_steps(likelihood, tables, weights, 80)[1]).min() > -1e-9


PERIODS, NEVER = 9, 50
TRAITS, TREND = np.array([[-1.5, 0.3], [0.2, 2.5]]), 0.3 * np.sin(np.arange(PERIODS))


def chance(path, kind, cohort, starts, effect):
    """Treatment depends on the type and on the first and base outcomes."""
    total = [0.4, 0.6][kind] * [[0.7, 0.3], [0.2, 0.8]][kind][path[0]]
    for t in range(1, PERIODS):
        if t in starts and t <= cohort:
            joins = expit(-0.3 - 1.2 * kind + 0.4 * path[0] - 1.1 * path[t - 1])
            total *= joins if t == cohort else 1 - joins
        works = expit(TRAITS[kind, path[t - 1]] + TREND[t] + effect * (kind + 1) * (t >= cohort))
        total *= works if path[t] else 1 - works
    return total


@pytest.mark.parametrize("effect", [0, -0.5])
@pytest.mark.parametrize(
    ("starts", "controls", "windows"),
    [
        ((4,), "never_treated", [range(9)]),
        ((4,), "never_treated", [range(9), (0, 1, 3, 4, 7, 8), (0, 3, 6), range(3)]),
        ((4, 6), "never_treated", [range(9)]),
        ((4, 6), "not_yet_treated", [range(9)]),
    ],
)
def test_a_whole_population_gives_the_true_effects_and_no_placebo(
    starts, controls, windows, effect
):
    paths, rows, truth = list(np.ndindex((2,) * PERIODS)), [], {}
    for g in (*starts, NEVER):
        mass, untreated = (
            np.array([sum(chance(path, kind, g, starts, e) for kind in (0, 1)) for path in paths])
            for e in (effect, 0)
        )
        truth[g] = (mass - untreated) @ np.array(paths) / mass.sum()
        for (path, weight), seen in itertools.product(zip(paths, mass, strict=True), windows):
            rows += [(f"{g} {path} {seen}", t, path[t], g, weight) for t in seen]
    data = pd.DataFrame(rows, columns=["id", "t", "y", "g", "w"])
    design = design_of(
        data, "y ~ cohort(g) | id + t", weights="w", missing="available", control_group=controls
    )
    search = td.Search(n_random=16, n_partition=0, n_climb=8, n_moves=0, tolerance=1e-14)
    results = td.LastingTypesATT(design, 2).fit(0, search=search)
    estimates = results.att_gt().params["y"]
    np.testing.assert_allclose(estimates, [truth[g][t] for g, t in estimates.index], atol=2e-5)
    differences = results.transition_differences().params
    assert differences.index.names == ["origin", "destination", "event_time"]
    np.testing.assert_allclose(differences, 0, atol=2e-5)
    plain = td.TransitionIndependence(design).fit(0)
    assert plain.att_gt().params["y"][4, 8] - truth[4][8] < -0.05
    assert plain.transition_differences().params.abs().max() > 0.05


def test_treated_outcomes_do_not_classify():
    data = random_panel(2, 600)
    changed = data.assign(y=data["y"].mask(data["d"] == 1, "a"))
    search = td.Search(n_moves=32, tolerance=1e-13)
    first, second = (
        td.LastingTypesATT(design_of(d), 2).fit(0, search=search) for d in (data, changed)
    )
    np.testing.assert_allclose(first.posterior, second.posterior, atol=1e-3)
    assert first.llf == pytest.approx(second.llf)


def test_parameters_bic_and_matrices():
    results = td.LastingTypesATT(design_of(random_panel(3, 1500)), max_types=3).fit(0)
    assert results.n_types == 2
    # Shared: 4 x 6 period odds, and 2 + 2 in the hazard. A type: 2 + 6 + 1, and its share.
    assert results.selection["df_model"].tolist() == [28 + 10 * j - 1 for j in (1, 2, 3)]
    assert results.bic == pytest.approx(47 * np.log(1500) - 18 * np.log(2) - 2 * results.llf)
    odds = np.log(results.transition_matrices()).eval("a - b").unstack("type")
    shift = (odds[1] - odds[2]).unstack("origin")
    np.testing.assert_allclose(shift.std(), 0, atol=1e-6)
    assert shift.shape == (5, 3)


@pytest.mark.parametrize("inference", ["bootstrap", "jackknife"])
def test_draws_choose_among_optima_and_numbers_of_types(ada, inference):
    results = td.LastingTypesATT(ada, max_types=5).fit(99, inference=inference)
    fitted = results.analyses.fit.labelled
    effects = fitted.replay(lambda weights: [fitted.estimator(weights).effect[5:, 0].mean(axis=0)])[
        0
    ]
    kept = results.record.draws(effects[None], results.aggregate().parts.draws.correction.take([0]))
    assert effects[0] == pytest.approx(results.params["employed"])
    assert 1.05 * kept.errors[0] < results.bse["employed"] < 3 * kept.errors[0]
