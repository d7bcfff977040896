"""An estimator without tallies, one that breaks the contract, and a new kind of inference."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest
from panels import design_of, fit, random_panel

import transition_did as td
from transition_did.common.weights import Sums
from transition_did.estimators.estimator import Estimator, Shares
from transition_did.fitting.fit import check_contract, estimate
from transition_did.fitting.fit_record import Method
from transition_did.fitting.replay import Fit
from transition_did.inference import choice
from transition_did.inference.bootstrap import Bootstrap
from transition_did.inference.draws import Draws
from transition_did.models.model import Model

DATA = random_panel(n=900, cohorts=(4,)).assign(c=lambda f: f["c"] % 12 + 3 * f["g"])
DESIGN = design_of(DATA, cluster="c")


@dataclass(frozen=True, kw_only=True)
class Levels(Estimator):
    """The treated would have had the controls' shares."""

    def matrix(self):
        """(contrasts x arms x categories, paths)."""
        paths, categories = self.paths, np.arange(self.paths.n_categories)[:, None]
        return np.vstack([
            (paths.outcome_in(c.period) == categories) * np.isin(paths.cohort, arm) * 1.0
            for c in self.contrasts
            for arm in (c.cohort, c.controls)
        ])  # fmt: skip

    def counts(self, weights):
        return self.matrix() @ weights.of_paths

    def __call__(self, weights):
        counts = self.counts(weights).reshape(len(self.contrasts), 2, -1, weights.n_draws)
        shares = counts / counts.sum(axis=2, keepdims=True)
        return Shares(shares[:, 0], shares[:, 1], self.cohort_sizes(weights))


class SummedLevels(Levels):
    @cached_property
    def sums(self):
        return Sums(self.matrix())

    def counts(self, weights):
        return self.sums(weights)


class FrozenControls(Levels):
    def counts(self, weights):
        frozen = np.where(
            self.paths.is_treated[:, None], weights.of_paths, self.paths.weights[:, None]
        )
        return self.matrix() @ frozen


class RemakesSums(SummedLevels):
    def counts(self, weights):
        return Sums(self.matrix())(weights)


class OneDraw(Levels):
    def __call__(self, weights):
        return Shares(*(part[..., :1] for part in super().__call__(weights)))


def fitted(kind, inference):
    class Trial(Model):
        _method = Method("trial", "Trial", "the arms would be alike", "Alike")

        def _estimate(self, setup):
            return estimate(Fit(setup, kind(paths=setup.panel.paths, wanted=setup.panel.contrasts)))

    return Trial(DESIGN).fit(999, inference=inference)


@pytest.mark.parametrize(
    ("kind", "inference", "tolerance"),
    [(SummedLevels, "analytic", 1e-6), (Levels, "bootstrap", 0.1), (Levels, "jackknife", 0.15)],
)
def test_an_estimator_without_tallies_has_the_clustered_error(kind, inference, tolerance, tmp_path):
    after = DATA.query("t >= 4").assign(a=lambda f: f["y"] == "a")
    arm = after.groupby("g")["a"]
    influence = (after["a"] - arm.transform("mean")) / arm.transform("size")
    results = fitted(kind, inference)
    assert results.params["a"] == pytest.approx(arm.mean().diff()[4])
    error = np.linalg.norm(influence.groupby(after["c"]).sum())
    assert results.bse["a"] == pytest.approx(error, rel=tolerance)
    assert "the arms would be alike" in results.summary().as_text()
    results.save(tmp_path / "fit.zip")
    assert td.load(tmp_path / "fit.zip").sensitivity().breakdown.notna().all()


@pytest.mark.parametrize(
    ("kind", "inference", "message"),
    [
        (Levels, "analytic", "reads the paths' weights"),
        (Levels, "few_treated", "reads the paths' weights"),
        (SummedLevels, "few_treated", "without a layout"),
        (RemakesSums, "analytic", "new Sums in each call"),
        (FrozenControls, "bootstrap", "counterfactual partly from the sample's own weights"),
        (OneDraw, "bootstrap", "must give shares of the shape"),
    ],
)
def test_a_breach_of_the_contract_raises(kind, inference, message):
    with pytest.raises(td.TransitionDiDError, match=message):
        fitted(kind, inference)


@pytest.mark.parametrize("model", ["did", "logit", "codid", "ti", "gap", "hazard"])
@pytest.mark.parametrize("formula", ["y ~ d + x | id + t", "y ~ d + np.sin(id) | id + t"])
def test_our_own_estimators_keep_it(model, formula):
    if model == "hazard":
        once = DATA.assign(y=(DATA["y"] == "a").groupby(DATA["id"]).cummax())
        results = td.HazardDiD.from_formula(formula, once, cluster="c").fit(0)
    else:
        results = fit(model, design_of(DATA, formula, cluster="c"))
    estimator = results.analyses.fit.estimator
    assert check_contract(estimator) is None


class HalfSamples(Bootstrap):
    """Each draw doubles a random half of the clusters, and drops the rest."""

    method = label = "halves"

    def _multipliers(self, columns):
        rng = np.random.default_rng([self.seed, columns.start])
        return 2.0 * (rng.random((self.sample.n_clusters, len(columns))) < 0.5)


def test_a_new_kind_of_inference_is_one_class_and_one_line(monkeypatch, tmp_path):
    design = design_of(random_panel(n=900), cluster="c")
    with pytest.raises(td.TransitionDiDError, match="Unknown inference 'halves'"):
        Draws(np.zeros((1, 3)), None, "halves")
    monkeypatch.setitem(choice.KINDS, "halves", HalfSamples)
    results = fit("ti", design, 999, inference="halves")
    expected = fit("ti", design, inference="analytic").bse
    assert results.bse.tolist() == pytest.approx(expected.tolist(), rel=0.2)
    assert "Halves standard errors" in td.compare([results]).summary().as_text()
