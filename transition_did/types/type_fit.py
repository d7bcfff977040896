"""The fit of a model with latent types."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.checks import count
from transition_did.common.notes import Weight, advice
from transition_did.common.weights import Weights
from transition_did.exceptions import EstimationWarning, TransitionDiDError
from transition_did.fitting.fit import estimate
from transition_did.fitting.fit_record import Types
from transition_did.inference.bootstrap import Bootstrap
from transition_did.types import type_support, type_tables
from transition_did.types.likelihood import em
from transition_did.types.likelihood.by_cell import refine
from transition_did.types.likelihood.settings import Search
from transition_did.types.optimum_checks import SEARCH_IN_DOUBT, check_optima, confirm
from transition_did.types.type_description import entropy
from transition_did.types.type_path import add_path
from transition_did.types.type_search import ChainSearch, TypeSearch
from transition_did.types.typed_fit import TypedFit


def fit_types(
    search: TypeSearch, asked: int | str, max_types: int, strict: bool, quick: Search
) -> TypedFit:
    """``quick`` is the search for the numbers of types that only check a given one."""
    notes = search.setup.notes
    if failure := em.kernel_failure():
        notes.warn(
            f"The EM kernel did not compile ({failure}), so a plain version is used. It gives the "
            "same fits, many times more slowly.",
            EstimationWarning,
            remedy="Check numba's version and settings.",
            weight=Weight.LESSER,
        )
    n_types = search.choose(asked, max_types)
    _check_choice(search, n_types, asked, max_types)
    other_runs = confirm(search, n_types, strict) if n_types > 1 else []
    fit = estimate(search.with_types(n_types, notes, others=search.fits), strict)
    _record_types(fit, asked, quick)
    _check_convergence(search, fit.found)
    if n_types > 1:
        type_support.check_types(fit)
        check_optima(fit, other_runs)
    add_path(fit, quick)
    return fit


def _record_types(fit: TypedFit, asked: int | str, quick: Search) -> None:
    search, record = fit.search, fit.record
    types = Types(
        n_types=fit.n_types,
        selection=type_tables.selection(search, fit.n_types),
        optima=type_tables.optima(search, fit),
        shares=type_tables.type_shares(fit),
        by_bic=isinstance(asked, str),
        criterion=asked if isinstance(asked, str) else "bic",
        lags=search.lags,
        entropy=entropy(fit),
        is_quick=search.settings == quick,
    )
    stated = {}
    if isinstance(search, ChainSearch) and search.pool_cohorts and fit.n_types > 1:
        stated["Cohorts' transitions"] = "shared, but for the first treated period"
    if fit.types.membership is not None:
        stated["Membership"] = "by the covariates"
    in_table = stated | ({"Search": "quick"} if types.is_quick else {})
    fit.record = replace(
        record,
        types=types,
        facts=record.facts | _facts(search, types) | stated,
        specification=record.specification | in_table,
    )


def _facts(search: TypeSearch, types: Types) -> dict[str, str]:
    best, optima = types.selection.query("selected").iloc[0], search.fits[types.n_types]
    number, has_several = str(types.n_types), types.n_types > 1
    if types.by_bic:
        number += f" (by {types.criterion.upper()}, of 1 to {max(search.fits)})"
    if has_several and search.setup.panel.has_cells and not search.likelihood.has_lasting_types:
        number += "; paired across covariate cells by their untreated transitions"
    criterion = f"{types.criterion.upper()} {best[types.criterion]:.1f}"
    facts = {
        "Types": number,
        "Log-likelihood": f"{best.llf:.3f} ({best.df_model:,} parameters, {criterion})",
        "Search": f"{'quick, ' if types.is_quick else ''}"
        f"{count(optima.n_starts, 'start')}, {optima.n_emptied:,} discarded for an "
        f"empty type; {'converged' if best.converged else 'not converged'}",
    }
    if has_several:
        facts["Entropy"] = f"{types.entropy:.2f} (1 if every unit's type is certain)"
    return facts


def _check_choice(search: TypeSearch, n_types: int, asked: int | str, max_types: int) -> None:
    bound = f"The periods of this panel identify at most {count(search.bound, 'type')}"
    name = str(asked).upper()
    if n_types > search.bound:
        fewer = "fewer types or lags" if search.lags > 1 else "fewer types"
        said, remedy = f"{bound}, not {n_types}.", f"Use {fewer}, or add periods."
    elif isinstance(asked, int) or n_types < max(search.fits):
        return
    elif n_types == max_types:
        said = f"{name} is lowest at the most types that were tried, {n_types}."
        remedy = "Raise max_types: more may fit better."
    elif n_types == search.bound:
        said, remedy = f"{bound}, so {name} tried no more.", "More types would need more periods."
    else:
        said = f"{name} is lowest at {count(n_types, 'type')}, and no more could be fitted."
        remedy = ""
    search.setup.notes.warn(said, EstimationWarning, remedy=remedy, cause="a limit on the types")


def _check_convergence(search: TypeSearch, types: Types) -> None:
    if unconverged := types.selection.query("not converged")["n_types"].tolist():
        remedy = advice("Raise max_steps in td.Search", "Try another --search")
        search.setup.notes.warn(
            f"EM did not converge in {search.settings.max_steps:,} steps with "
            f"{count(unconverged[0], 'type')}.",
            EstimationWarning,
            remedy=f"{remedy}.",
            cause=SEARCH_IN_DOUBT,
        )


def selection_stability(fit: TypedFit, n_boot: int) -> float:
    """Each draw refines every number of types from its own best fit, and chooses again."""
    search, types, of_fit = fit.search, fit.found, fit.setup.replicates
    if not types.by_bic:
        raise TransitionDiDError("The number of types was given. Fit with n_types='bic'.")
    runner, likelihood = replace(fit.setup.runner), search.likelihood
    numbers = types.selection["n_types"].to_numpy()
    limits = (max(search.settings.tolerance, 1e-8), search.settings.max_steps, runner.halted)

    def score(n_types: int, weights: Array) -> Array:
        starts = np.repeat(search.fits[n_types].runs.tables[:1], weights.shape[1], axis=0)
        loglik = refine(likelihood, starts, weights, *limits).loglik * search.n_units
        return likelihood.penalty(n_types, search.n_units, types.criterion) - 2 * loglik

    def choice(weights: Weights) -> list[Array]:
        pooled = likelihood.sequences.pool(weights.of_paths)
        return [numbers[np.argmin([score(n, pooled) for n in numbers.tolist()], axis=0)]]

    draws = Bootstrap(of_fit.sample, n_boot, of_fit.seed)
    size = fit.tallied.tally.floats_per_draw * numbers.max()
    (chosen,) = draws.run(choice, size, runner, refits=True)
    return float(np.mean(chosen[1:] == types.n_types))
