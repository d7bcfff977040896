"""How far a model's counterfactual odds may be wrong before its conclusion changes (Tan 2006)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from transition_did.common.arrays import Array
from transition_did.common.checks import listing
from transition_did.common.notes import Notes
from transition_did.common.weights import Weights
from transition_did.estimators.ltatt import TreatedGroups
from transition_did.exceptions import EstimationWarning
from transition_did.fitting.averages import Average
from transition_did.fitting.replay import Fit
from transition_did.inference.estimates import Estimates

_LARGEST_LOG = 16.0  # of gamma; a conclusion that survives it survives any
_STEPS = 16
_ROUNDING = 1e-12


def _shift_odds(shares: Array, factor: Array | float) -> Array:
    """The shares whose odds are ``factor`` times as large. One outside [0, 1] has none to shift."""
    inside = np.clip(shares, 0, 1)
    return np.asarray(shares - inside + factor * inside / (factor * inside + 1 - inside))


def _shifted_effects(groups: TreatedGroups, factors: Array) -> Array:
    """(contrasts, categories, factors, draws): the effects if all counterfactual odds shift.

    ``factors`` is (categories, factors).
    """
    observed = groups.mean(groups.observed)
    shifted = (_shift_odds(groups.counterfactual, f[:, None, None]) for f in factors.T)
    return np.stack([observed - groups.mean(shares) for shares in shifted], axis=2)


def _has_no_odds(groups: TreatedGroups) -> Array:
    """(groups, categories): whether the sample's counterfactual lies outside [0, 1]."""
    outside = np.abs(groups.counterfactual - 0.5) > 0.5 + _ROUNDING
    return np.asarray((outside & (groups.mass > 0)).any(axis=(2, 3)))


def _effects_under(fit: Fit, factors: Array) -> Array:
    """(categories, 1, factors, 1 + draws): the overall effects, for factors (categories, n)."""
    estimator, average = fit.estimator, fit.record.average("simple")

    def statistic(weights: Weights) -> list[Array]:
        groups, sizes = estimator.treated_groups(weights)
        return [average.apply(_shifted_effects(groups, factors), sizes)]

    (values,) = fit.replay(statistic)
    values[(factors != 1)[:, None] & _lacks_odds(fit)[:, None, None]] = np.nan
    return values


def _lacks_odds(fit: Fit) -> Array:
    """(categories,): whether some counterfactual of a treated period lies outside [0, 1]."""
    estimator = fit.estimator
    groups = estimator.treated_groups(fit.sample_weights)[0]
    is_post = np.array([contrast.is_post for contrast in estimator.contrasts])[groups.contrast]
    return np.asarray(_has_no_odds(groups)[is_post].any(axis=0))


def effect_bounds(fit: Fit, gammas: tuple[float, ...]) -> Estimates:
    """The lower and upper bound of the overall effect, for each gamma."""
    record, n_categories = fit.record, len(fit.record.categories)
    factors = np.array([[gamma, 1 / gamma] for gamma in gammas])
    values = _effects_under(fit, np.tile(factors.ravel(), (n_categories, 1)))
    notes, lacks_odds = Notes(), _lacks_odds(fit)
    if lacking := [name for name, k in record.reported.items() if lacks_odds[k]]:
        notes.warn(
            f"A counterfactual share of {listing(lacking)} lies outside [0, 1], where it has no "
            "odds, so there are no bounds. Use a model whose counterfactuals are probabilities.",
            EstimationWarning,
        )
    axes: list[dict[str, Any]] = [{"gamma": list(gammas)}, {"end": ["lower", "upper"]}]
    display = record.display("Bounds on the overall ATT", notes=tuple(notes))
    shaped = values.reshape(n_categories, 1, len(gammas), 2, -1)
    return record.label(shaped, record.average("simple"), axes, display)


def breakdown(fit: Fit, alpha: float) -> pd.DataFrame:
    """The gamma at which the interval first reaches zero: on a coarse grid, then a fine one."""
    record, average = fit.record, fit.record.average("simple")
    point = average.apply(record.shares.effect, record.shares.sizes)[:, 0, 0]
    toward_zero = np.where(point < 0, -1.0, 1.0)[:, None]

    def margins(logs: Array) -> Array:
        """How far the interval's nearer end stays from zero, for log gammas (categories, n)."""
        draws = record.overall_draws(_effects_under(fit, np.exp(toward_zero * logs)))
        half_width = (draws.pointwise(alpha) * draws.errors).reshape(logs.shape)
        return np.asarray(toward_zero * draws.values[:, 0].reshape(logs.shape) - half_width)

    logs = np.tile(np.append(0, np.geomspace(0.02, _LARGEST_LOG, _STEPS)), (len(point), 1))
    coarse = margins(logs)
    crossing = np.maximum(np.argmax(coarse <= 0, axis=1), 1)
    logs = np.linspace(logs[0, crossing - 1], logs[0, crossing], _STEPS, axis=1)
    found = [np.interp(0, -gaps, points) for gaps, points in zip(margins(logs), logs, strict=True)]
    gamma = np.select(
        [coarse[:, 0] <= 0, np.isnan(coarse[:, 1]), (coarse > 0).all(axis=1)],
        [1.0, np.nan, np.inf],
        np.exp(found),
    )
    rows = list(record.reported.values())
    return pd.DataFrame({"category": list(record.reported), "breakdown": gamma[rows]})


def benchmark(fit: Fit) -> pd.DataFrame:
    """The gamma that explains the model's error in forecasting the base period, and the horizon."""
    record, fitted = fit.record, fit.estimator
    forecasts = [
        contrast._replace(base=min(contrast.first + fitted.earliest_base(), contrast.base - 1))
        for contrast in record.contrasts
        if contrast.period == contrast.base > contrast.first
    ]
    frame = pd.DataFrame({"category": list(record.reported), "benchmark": np.nan, "horizon": 0})
    estimator = fitted.on(forecasts)
    if not forecasts or not estimator.contrasts:
        return frame
    # Lasting types tilt the controls by the base period's outcome, which is the one to forecast.
    weights = replace(fit.sample_weights, tilt=None)
    groups, sizes = estimator.treated_groups(weights)
    overall = Average.of(np.arange(len(estimator.contrasts)))

    def error(log_factor: float, k: int) -> float:
        factors = np.full((len(record.categories), 1), np.exp(log_factor))
        return float(overall.apply(_shifted_effects(groups, factors), sizes)[k].item())

    def explain(k: int) -> float:
        ends = error(-_LARGEST_LOG, k), error(_LARGEST_LOG, k)
        if _has_no_odds(groups)[:, k].any() or np.isnan(ends[0]):
            return np.nan
        if abs(error(0, k)) < 1e-14:
            return 1.0
        if ends[0] * ends[1] > 0:
            return np.inf
        return float(np.exp(abs(optimize.brentq(error, -_LARGEST_LOG, _LARGEST_LOG, (k,)))))

    horizon = max(contrast.period - contrast.base for contrast in estimator.contrasts)
    return frame.assign(benchmark=[explain(k) for k in record.reported.values()], horizon=horizon)
