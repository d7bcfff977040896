"""The fit of a model with latent types, and the checks on its search and number of types."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array
from transition_did.common.checks import count, show
from transition_did.common.notes import Notes, advice, quiet
from transition_did.common.parallel import Runner
from transition_did.common.weights import Weights
from transition_did.exceptions import EstimationWarning, TransitionDiDError
from transition_did.fitting.fit import Fit, estimate
from transition_did.fitting.fit_record import Types, stack
from transition_did.fitting.types import type_support, type_tables
from transition_did.fitting.types.type_search import TypeSearch, effects_at
from transition_did.inference.bootstrap import Bootstrap
from transition_did.inference.estimates import Estimates
from transition_did.mixture import em
from transition_did.mixture.by_cell import cells_of, settled_cells
from transition_did.mixture.em_results import EMResults
from transition_did.mixture.search import N_WITNESSES
from transition_did.mixture.settings import Search
from transition_did.mixture.type_count import reselect

NEAR_BEST = 2.0  # log-likelihood points
_SAME_OPTIMUM = 0.1  # log-likelihood points
_ROUGH_DRAWS = 32
_MANY_CELLS = 30
_REPEATS = 2  # of a search whose own starts leave the effect in doubt
# Log-likelihood points for each parameter. Spurious types gain about one in simulations.
_NOISE_GAIN = 1.25
_TYPES_BEYOND = 2  # by which the path of a given number of types goes past it


def fit_types(
    search: TypeSearch, asked: int | str, max_types: int, strict: bool, quick: Search
) -> Fit:
    """``quick`` is the search for the numbers of types that only check a given one."""
    notes = search.setup.notes
    if failure := em.kernel_failure():
        notes.warn(
            f"The EM kernel did not compile ({failure}), so a plain version is used. It gives the "
            "same fits, many times more slowly. Check numba's version and settings.",
            EstimationWarning,
            topic="lesser",
        )
    n_types = search.choose(asked, max_types)
    _check_choice(search, n_types, asked, max_types)
    fit = estimate(search.with_types(n_types, notes, others=search.fits), strict)
    types = Types(
        n_types=n_types,
        selection=type_tables.selection(search, n_types),
        optima=type_tables.optima(search, fit),
        shares=type_tables.type_shares(fit),
        by_bic=asked == "bic",
    )
    facts = fit.record.facts | _facts(search, types, asked)
    fit.record = replace(fit.record, types=types, facts=facts)
    _check_convergence(search, types)
    if n_types > 1:
        assert fit.sample_weights.posterior is not None
        posterior = fit.sample_weights.posterior[..., 0]
        type_support.check_type_support(fit.tallied, posterior, notes)
        type_support.check_balanced_types(fit.tallied, posterior, notes)
        _check_optima(fit, types)
        _check_agreement(fit, types)
    is_quick = asked != "bic" and search.setup.replicates.n > 0 and search.settings != quick
    if is_quick:
        search = replace(search, settings=quick, fits=dict(search.fits))
    if asked == "bic" or search.setup.replicates.n:  # Without an interval there is no check.
        search.extend(_most_types(fit))
    path = _type_path(fit, search)
    _check_path(fit, path)
    fit.record = replace(fit.record, types=types._replace(path=path, is_path_quick=is_quick))
    return fit


def _facts(search: TypeSearch, types: Types, asked: int | str) -> dict[str, str]:
    best, optima = types.selection.query("selected").iloc[0], search.fits[types.n_types]
    chosen = f" (by BIC, of 1 to {max(search.fits)})" if asked == "bic" else ""
    if (
        search.setup.panel.has_cells
        and types.n_types > 1
        and not search.likelihood.has_lasting_types
    ):
        chosen += "; paired across covariate cells by their untreated transitions"
    return {
        "Types": f"{types.n_types}{chosen}",
        "Log-likelihood": f"{best.llf:.3f} ({best.df_model:,} parameters, BIC {best.bic:.1f})",
        "Search": f"{count(optima.n_starts, 'start')}, {optima.n_emptied:,} discarded for an "
        f"empty type; {'converged' if best.converged else 'not converged'}",
    }


def _check_choice(search: TypeSearch, n_types: int, asked: int | str, max_types: int) -> None:
    panel = f"The periods of this panel identify at most {count(search.bound, 'type')}"
    if n_types > search.bound:
        fewer = "fewer types or lags" if search.lags > 1 else "fewer types"
        message = f"{panel}, not {n_types}. Use {fewer}, or add periods."
    elif asked != "bic" or n_types < max(search.fits):
        return
    elif n_types == max_types:
        message = f"BIC is lowest at max_types={n_types}. Raise it: more types may fit better."
    elif n_types == search.bound:
        message = f"{panel}, so BIC tried no more. More types would need more periods."
    else:
        message = f"BIC is lowest at {count(n_types, 'type')}, and no more could be fitted."
    search.setup.notes.warn(message, EstimationWarning)


def _check_convergence(search: TypeSearch, types: Types) -> None:
    if unconverged := types.selection.query("not converged")["n_types"].tolist():
        remedy = advice("Raise max_steps in td.Search", "Try another --search")
        search.setup.notes.warn(
            f"EM did not converge in {search.settings.max_steps:,} steps with "
            f"{count(unconverged[0], 'type')}. {remedy}.",
            EstimationWarning,
        )


def near_best(types: Types) -> pd.DataFrame:
    """The range of each category's overall effect over the near-best optima."""
    near = types.optima.query("llf_gap <= @NEAR_BEST").filter(regex="^att_")
    categories = [name.removeprefix("att_") for name in near]
    ends = {"lowest": near.min().to_numpy(), "highest": near.max().to_numpy()}
    return pd.DataFrame({"category": categories, "optima": len(near), **ends})


def _check_optima(fit: Fit, types: Types) -> None:
    assert fit.types is not None
    if fit.types.rivals:
        return  # The draws choose among the optima, so the interval allows for them.
    ranges, errors = near_best(types), fit.record.aggregate("simple").bse.to_numpy()
    wide = ranges[(ranges["highest"] - ranges["lowest"]).to_numpy() > errors + 1e-9]
    for row in wide.head(1).itertuples():
        fit.setup.notes.warn(
            f"{row.optima} optima within {NEAR_BEST:g} log-likelihood points of the best give "
            f"effects on {show(row.category)} from {row.lowest:.4f} to {row.highest:.4f}, more "
            "than one standard error apart. The bootstrap does not see this: report the range.",
            EstimationWarning,
        )


def _rough_errors(fit: Fit) -> Array:
    """A yardstick for the overall effects, which a fit without draws needs too."""
    record = fit.record
    errors = record.aggregate("simple").bse.to_numpy()
    if np.isfinite(errors).all():
        return np.asarray(errors)
    types, own, average = fit.types, fit.setup.replicates, record.average("simple")
    assert types is not None

    def overall(weights: Weights) -> list[Array]:
        shares = fit.estimator(types.held(weights))
        return [average.apply(shares.effect, shares.sizes)[:, 0]]

    draws, size = Bootstrap(own.sample, _ROUGH_DRAWS, own.seed, own.part), types.posterior.size
    (effects,) = draws.run(overall, size, Runner())
    return np.asarray(effects[list(record.reported.values()), 1:].std(axis=1))


def _check_agreement(fit: Fit, types: Types) -> None:
    """Warn unless independent runs reach the same effect, to within a standard error."""
    search, tolerance = fit.search, _rough_errors(fit)[:, None] + 1e-9
    ours = types.optima.filter(regex="^att_").to_numpy()[0, :, None]
    for runs in _independent_runs(fit, types, ours, tolerance):
        found = effects_at(fit, runs.tables)
        excess = np.abs(found - ours) / tolerance
        if excess.max() > 1:
            k, run = np.unravel_index(np.argmax(excess), excess.shape)
            remedy = "search='thorough', or " * (search.name != "search='thorough'")
            search.setup.notes.warn(
                f"The search ({search.name}) may not have found the highest likelihood with "
                f"{types.n_types} types: independent runs disagree on the effect on "
                f"{show(list(fit.record.reported)[k])}, with {ours[k, 0]:.4f} and "
                f"{found[k, run]:.4f} at log-likelihoods {types.optima['llf'][0]:.1f} and "
                f"{runs.loglik[run] * search.n_units:.1f}. Use {remedy}fewer types.",
                EstimationWarning,
            )
            return


def _independent_runs(fit: Fit, types: Types, ours: Array, tolerance: Array) -> Iterator[EMResults]:
    """The runs to hold the fit against: none, if its own climbs from unrelated starts confirm it.

    Otherwise the search is repeated from other seeds. That is pointless where near-best optima
    already disagree, and there the climbs are the evidence. A covariate cell whose own climbs
    confirm it is not searched again: each repeat takes another of those climbs.
    """
    search, optima = fit.search, fit.search.fits[types.n_types]
    climbs = optima.independent
    agree = (np.abs(effects_at(fit, climbs.tables) - ours) <= tolerance).all()
    shortfall = (optima.runs.loglik[0] - climbs.loglik) * search.n_units
    n_near = int((shortfall <= _reach(search, types.n_types)).sum())
    if agree and n_near == N_WITNESSES:
        return
    ranges = near_best(types)
    if not agree and ((ranges["highest"] - ranges["lowest"]).to_numpy() > tolerance[:, 0]).any():
        yield climbs
        return
    points = NEAR_BEST if agree else _SAME_OPTIMUM
    confirmed = settled_cells(search.likelihood, search.weights, optima, points)
    # One repeat of many cells is already many independent runs.
    n_repeats = 1 if len(cells_of(search.likelihood)) >= _MANY_CELLS else _REPEATS
    for attempt in range(1, n_repeats + 1):
        settled = {cell: tables[[attempt]] for cell, tables in confirmed.items()}
        runs = search.find(types.n_types, attempt=attempt, settled=settled).runs.best(1)
        if len(runs.loglik):
            yield runs


def _reach(search: TypeSearch, n_types: int) -> float:
    """How near the best log-likelihood a rough climb must end to count as a witness.

    Fitting p parameters to noise gains p / 2 points, give or take the root of that. Each cell's
    rough climb also stops a little short.
    """
    noise = np.sqrt(search.likelihood.n_parameters(n_types) / 2)
    short = NEAR_BEST * max(len(cells_of(search.likelihood)), 1) + 1e-4 * search.n_units
    return float(max(noise, short))


def _most_types(fit: Fit) -> int:
    """As many as BIC tried, or a few more than were given."""
    types = fit.record.types
    assert types is not None
    return int(types.selection["n_types"].max()) + _TYPES_BEYOND * (len(types.selection) == 1)


def _comparable_fits(search: TypeSearch, numbers: list[int]) -> dict[int, Fit]:
    """All on the cohorts and rows that several types can use, which may be fewer than one can."""
    with quiet():  # The fit has given the warnings that hold for any number of types.
        estimator = search.estimator(max(numbers), Notes()).treated_periods
        fits = {n_types: search.with_types(n_types, Notes()) for n_types in numbers}
    return {n_types: replace(own, estimator=estimator) for n_types, own in fits.items()}


def _type_path(fit: Fit, search: TypeSearch) -> pd.DataFrame:
    """The overall effects for the numbers of types fitted so far, and how well each fits."""
    numbers = sorted(search.fits)
    fits = _comparable_fits(search, numbers)
    effects = [effects_at(fits[n], search.fits[n].runs.tables[:1]) for n in numbers]
    columns = [f"att_{name}" for name in fit.record.reported]
    frame = pd.DataFrame(np.concatenate(effects, axis=1).T, columns=columns)
    return frame.assign(
        n_types=numbers,
        llf=[search.fits[n].runs.loglik[0] * search.n_units for n in numbers],
        df_model=[search.likelihood.n_parameters(n) for n in numbers],
    )


def _check_path(fit: Fit, path: pd.DataFrame) -> None:
    """Fewer types than chosen may well be wrong, but more should leave the effect where it is.

    Types that fit only noise are not identified, so where they take the effect says nothing.
    """
    notes, overall = fit.setup.notes, fit.record.aggregate("simple")
    richer = path[path["n_types"] > fit.n_types]
    chosen = path[path["n_types"] == fit.n_types].iloc[0]
    gain = (richer["llf"] - chosen["llf"]) / (richer["df_model"] - chosen["df_model"])
    if not (gain > _NOISE_GAIN).any():
        return
    for name, limits in overall.conf_int().iterrows():
        low, high = limits - overall.params[name] + chosen[f"att_{name}"]  # on the path's cohorts
        effects = richer[f"att_{name}"].to_numpy()
        beyond = np.maximum(low - effects, effects - high)
        if beyond.max() > 0:
            at = int(np.argmax(beyond))
            others = advice("by_n_types()", "fits with other --types")
            notes.warn(
                f"The effect on {show(name)} depends on the number of types: with "
                f"{richer['n_types'].iloc[at]} it is {effects[at]:.4f}, outside the 95% interval "
                f"for {fit.n_types} ({low:.4f} to {high:.4f}). That interval is too "
                f"short: report {others} beside it.",
                EstimationWarning,
                topic="number of types",
            )
            break


def by_n_types(fit: Fit, most: int | None) -> Estimates:
    record, chosen, parts = fit.record, fit.n_types, {}
    numbers = fit.search.extend(_most_types(fit) if most is None else most)
    for n_types, other in _comparable_fits(fit.search, numbers).items():
        with quiet():
            own = record if n_types == chosen > 1 else estimate(other).record
        parts[n_types] = own.aggregate("simple")
    notes = []
    if own.counts.treated < record.counts.treated:
        notes.append(
            f"Every row is for the {own.counts.treated:,} treated units whose types can be "
            f"estimated. The fit itself, with one type, uses {record.counts.treated:,}."
        )
    extra = {"selected": np.tile([n == chosen for n in parts], len(record.reported))}
    display = record.display(
        "ATT by number of types", "by_n_types", extra=extra, notes=tuple(notes)
    )
    return stack(parts, "n_types", display)


def selection_stability(fit: Fit, n_boot: int) -> float:
    search, types, own = fit.search, fit.record.types, fit.setup.replicates
    assert types is not None
    if not types.by_bic:
        raise TransitionDiDError("The number of types was given. Fit with n_types='bic'.")
    tables = {n: search.fits[n].runs.tables[0] for n in types.selection["n_types"]}
    runner, likelihood = replace(fit.setup.runner), search.likelihood

    def statistic(weights: Weights) -> list[Array]:
        pooled = likelihood.sequences.pool(weights.of_paths)
        return [reselect(likelihood, tables, pooled, search.settings, runner.halted)]

    size = fit.tallied.tally.floats_per_draw * max(tables)
    (chosen,) = Bootstrap(own.sample, n_boot, own.seed).run(statistic, size, runner, refits=True)
    return float(np.mean(chosen[1:] == types.n_types))
