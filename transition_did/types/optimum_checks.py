"""Whether the search found the best optimum, and whether other optima give another effect."""

from __future__ import annotations

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array
from transition_did.common.checks import points, show
from transition_did.common.notes import Notes, quiet
from transition_did.common.parallel import Runner
from transition_did.common.weights import Weights
from transition_did.exceptions import EstimationWarning
from transition_did.fitting.averages import overall_effect
from transition_did.fitting.fit import check
from transition_did.fitting.fit_record import Types
from transition_did.inference.bootstrap import Bootstrap
from transition_did.types.likelihood.by_cell import cells_of, settled_cells
from transition_did.types.likelihood.layout import EMResults
from transition_did.types.likelihood.search import N_WITNESSES
from transition_did.types.type_search import TypeSearch
from transition_did.types.typed_fit import TypedFit

SEARCH_IN_DOUBT = "optima that disagree on the effect"
NEAR_BEST = 2.0  # log-likelihood points
_SAME_OPTIMUM = 0.1  # log-likelihood points
_ROUGH_DRAWS = 32
_MANY_CELLS = 30
_REPEATS = 2  # of a search whose own starts leave the effect in doubt


def confirm(search: TypeSearch, n_types: int, strict: bool) -> list[EMResults]:
    """Hold the best optimum against independent runs, and keep any of those that is better.

    Returns the runs to set against the final fit. This reads none of the fit's own draws, so the
    estimate does not depend on their number.
    """
    with quiet():
        fit = search.with_types(n_types, Notes())
        check(fit.without_draws(), strict)
    first = search.fits[n_types].runs.best(1)
    others = _independent_runs(fit, _rough_errors(fit)[:, None] + 1e-9)
    for runs in others:
        if (runs.loglik[0] - first.loglik[0]) * search.n_units > _SAME_OPTIMUM:
            search.keep(n_types, runs)
    was_beaten = search.fits[n_types].runs.loglik[0] > first.loglik[0]
    return [*others, first] if was_beaten else others


def _rough_errors(fit: TypedFit) -> Array:
    """A yardstick for the overall effects: a few draws, with the types held."""
    types, of_fit, estimator = fit.types, fit.setup.replicates, fit.tallied.treated_periods

    def overall(weights: Weights) -> list[Array]:
        return [overall_effect(estimator, types.held(weights))]

    draws = Bootstrap(of_fit.sample, _ROUGH_DRAWS, of_fit.seed, of_fit.part)
    (effects,) = draws.run(overall, types.posterior.size, Runner())
    return np.asarray(effects[list(fit.panel.reported.values()), 1:].std(axis=1))


def _independent_runs(fit: TypedFit, tolerance: Array) -> list[EMResults]:
    """The runs to hold the fit against: none, if its own climbs from unrelated starts confirm it.

    Otherwise the search is repeated from other seeds. That is pointless where near-best optima
    already disagree, and there the climbs are the evidence. A covariate cell whose own climbs
    confirm it is not searched again: each repeat takes another of those climbs.
    """
    search, optima = fit.search, fit.search.fits[fit.n_types]
    gaps = (optima.runs.loglik[0] - optima.runs.loglik) * search.n_units
    near = fit.effects_at(optima.runs.tables[gaps <= NEAR_BEST])
    climbs = optima.independent
    agree = (np.abs(fit.effects_at(climbs.tables) - near[:, :1]) <= tolerance).all()
    shortfall = (optima.runs.loglik[0] - climbs.loglik) * search.n_units
    if agree and (shortfall <= _reach(search, fit.n_types)).sum() == N_WITNESSES:
        return []
    if not agree and (np.ptp(near, axis=1) > tolerance[:, 0]).any():
        return [climbs]
    points = NEAR_BEST if agree else _SAME_OPTIMUM
    confirmed = settled_cells(search.likelihood, search.weights, optima, points)
    # One repeat of many cells is already many independent runs.
    n_repeats = 1 if len(cells_of(search.likelihood)) >= _MANY_CELLS else _REPEATS
    repeats = []
    for attempt in range(1, n_repeats + 1):
        settled = {cell: tables[[attempt]] for cell, tables in confirmed.items()}
        repeats.append(search.find(fit.n_types, attempt=attempt, settled=settled).runs.best(1))
    return [runs for runs in repeats if len(runs.loglik)]


def _reach(search: TypeSearch, n_types: int) -> float:
    """How near the best log-likelihood a rough climb must end to count as a witness.

    Fitting p parameters to noise gains p / 2 points, give or take the root of that. Each cell's
    rough climb also stops a little short.
    """
    noise = np.sqrt(search.likelihood.n_parameters(n_types) / 2)
    short = NEAR_BEST * max(len(cells_of(search.likelihood)), 1) + 1e-4 * search.n_units
    return float(max(noise, short))


def near_best(types: Types) -> pd.DataFrame:
    """The range of each category's overall effect over the near-best optima."""
    near = types.optima.query("llf_gap <= @NEAR_BEST").filter(regex="^att_")
    categories = [name.removeprefix("att_") for name in near]
    ends = {"lowest": near.min().to_numpy(), "highest": near.max().to_numpy()}
    return pd.DataFrame({"category": categories, "optima": len(near), **ends})


def check_optima(fit: TypedFit, other_runs: list[EMResults]) -> None:
    """Warn of optima and runs whose effect is more than a standard error from the fit's."""
    types, errors = fit.found, fit.record.aggregate("simple").bse.to_numpy()
    if not fit.types.rivals:  # Otherwise the draws choose among them, which the interval shows.
        _check_near_best(fit, types, errors)
    if other_runs:
        tolerance = errors if np.isfinite(errors).all() else _rough_errors(fit)
        _check_agreement(fit, types, EMResults.join(other_runs), tolerance[:, None] + 1e-9)


def _check_near_best(fit: TypedFit, types: Types, errors: Array) -> None:
    ranges = near_best(types)
    wide = ranges[(ranges["highest"] - ranges["lowest"]).to_numpy() > errors + 1e-9]
    for row in wide.head(1).itertuples():
        fit.setup.notes.warn(
            f"{row.optima} optima within {NEAR_BEST:g} log-likelihood points of the best give "
            f"effects on {show(row.category)} from {points(row.lowest)} to {points(row.highest)} "
            "points, which the interval does not allow for.",
            EstimationWarning,
            remedy="Report the range.",
            cause=SEARCH_IN_DOUBT,
        )


def _check_agreement(fit: TypedFit, types: Types, runs: EMResults, tolerance: Array) -> None:
    search, ours = fit.search, types.optima.filter(regex="^att_").to_numpy()[0, :, None]
    found = fit.effects_at(runs.tables)
    excess = np.abs(found - ours) / tolerance
    if not excess.max() > 1:
        return
    k, run = np.unravel_index(np.argmax(excess), excess.shape)
    search.setup.notes.warn(
        f"The search may not have found the highest likelihood with {types.n_types} types: an "
        f"independent run puts the effect on {show(list(fit.record.reported)[k])} at "
        f"{points(found[k, run])} points, not {points(ours[k, 0])}, with a log-likelihood of "
        f"{runs.loglik[run] * search.n_units:.1f} against {types.optima['llf'][0]:.1f}.",
        EstimationWarning,
        remedy="Use search='thorough' if you have not, or fewer types.",
        cause=SEARCH_IN_DOUBT,
    )
