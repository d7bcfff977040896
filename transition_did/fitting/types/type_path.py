"""The overall effect with one type, two types and so on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from transition_did.common.checks import show
from transition_did.common.notes import Notes, advice, quiet
from transition_did.exceptions import EstimationWarning
from transition_did.fitting.fit import Fit, estimate
from transition_did.fitting.fit_record import Types, stack
from transition_did.fitting.types.type_search import TypeSearch, effects_at
from transition_did.inference.estimates import Estimates
from transition_did.mixture.settings import Search

# Log-likelihood points for each parameter. Spurious types gain about one in simulations.
_NOISE_GAIN = 1.25
_TYPES_BEYOND = 2  # by which the path of a given number of types goes past it


def add_path(fit: Fit, quick: Search) -> None:
    """Beside a given number of types, the others get only the ``quick`` search."""
    search, types = fit.search, fit.record.types
    assert types is not None
    has_interval = search.setup.replicates.n > 0  # Without one there is nothing to check.
    if not types.by_bic and has_interval:
        search = replace(search, settings=quick, fits=dict(search.fits))
    if types.by_bic or has_interval:
        search.extend(_most_types(fit))
    numbers = sorted(search.fits)
    fits = _comparable_fits(search, numbers)
    estimator = fits[numbers[0]].estimator
    types = types._replace(
        path=_type_path(search, fits),
        is_path_quick=search.settings == quick and len(numbers) > 1,
        path_treated=int(estimator.paths.units @ estimator.treated_used),
    )
    fit.record = replace(fit.record, types=types)
    if types.by_bic and types.n_types == 1 and len(numbers) > 1:
        _note_one_type(fit, types)
    _check_path(fit, types)


def _note_one_type(fit: Fit, types: Types) -> None:
    assert types.path is not None
    effects = types.path.set_index("n_types").filter(regex="^att_")
    column = (effects.loc[2] - effects.loc[1]).abs().fillna(0).idxmax()
    category, (one, two) = column.removeprefix("att_"), effects.loc[[1, 2], column]
    error = fit.record.aggregate("simple").bse[category]
    whom = ""
    if types.path_treated != fit.record.counts.treated:
        whom = f", for the {types.path_treated:,} treated whose types can be estimated"
    distance = f", {abs(two - one) / error:.1f} standard errors away" if error > 0 else ""
    remedy = "n_types=2" if types.criterion == "aic" else "n_types='aic' or n_types=2"
    fit.setup.notes.warn(
        f"{types.criterion.upper()} keeps one type, so this fit is transition independence (TI) "
        f"without types. Two types would move the effect on {show(category)} from {one:.4f} to "
        f"{two:.4f}{_by_quick_search(types)}{distance}{whom}. To see them, pass {remedy}.",
        EstimationWarning,
        topic="one type" if abs(two - one) > 2 * error else "lesser",
    )


def _by_quick_search(types: Types) -> str:
    return " (by a quick search)" if types.is_path_quick else ""


def _most_types(fit: Fit) -> int:
    """As many as BIC tried, or a few more than were given."""
    types = fit.record.types
    assert types is not None
    return int(types.selection["n_types"].max()) + (
        _TYPES_BEYOND if len(types.selection) == 1 else 0
    )


def _comparable_fits(search: TypeSearch, numbers: list[int]) -> dict[int, Fit]:
    """All on the cohorts and rows that several types can use, which may be fewer than one can."""
    with quiet():  # The fit has given the warnings that hold for any number of types.
        estimator = search.estimator(max(numbers), Notes()).treated_periods
        fits = {n_types: search.with_types(n_types, Notes()) for n_types in numbers}
    return {n_types: replace(other, estimator=estimator) for n_types, other in fits.items()}


def _type_path(search: TypeSearch, fits: dict[int, Fit]) -> pd.DataFrame:
    """The overall effects for the numbers of types fitted so far, and how well each fits."""
    numbers = list(fits)
    effects = [effects_at(fits[n], search.fits[n].runs.tables[:1]) for n in numbers]
    columns = [f"att_{name}" for name in search.setup.panel.reported]
    frame = pd.DataFrame(np.concatenate(effects, axis=1).T, columns=columns)
    return frame.assign(
        n_types=numbers,
        llf=[search.fits[n].runs.loglik[0] * search.n_units for n in numbers],
        df_model=[search.likelihood.n_parameters(n) for n in numbers],
    )


def _check_path(fit: Fit, types: Types) -> None:
    """Fewer types than chosen may well be wrong, but more should leave the effect where it is.

    Types that fit only noise are not identified, so where they take the effect says nothing.
    """
    notes, overall, path = fit.setup.notes, fit.record.aggregate("simple"), types.path
    assert path is not None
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
                f"{richer['n_types'].iloc[at]} it is {effects[at]:.4f}{_by_quick_search(types)}, "
                f"outside the 95% interval for {fit.n_types} ({low:.4f} to {high:.4f}). That "
                f"interval is too short: report {others} beside it.",
                EstimationWarning,
                topic="number of types",
            )
            break


def by_n_types(fit: Fit, most: int | None) -> Estimates:
    record, chosen, parts = fit.record, fit.n_types, {}
    numbers = fit.search.extend(_most_types(fit) if most is None else most)
    for n_types, other in _comparable_fits(fit.search, numbers).items():
        with quiet():
            of_number = record if n_types == chosen > 1 else estimate(other).record
        parts[n_types] = of_number.aggregate("simple")
    notes = []
    if of_number.counts.treated < record.counts.treated:
        notes.append(
            f"Every row is for the {of_number.counts.treated:,} treated units whose types can be "
            f"estimated. The fit itself, with one type, uses {record.counts.treated:,}."
        )
    if record.specification.get("Search") == "quick":
        notes.append("Every number of types had only a quick search.")
    extra = {"selected": np.tile([n == chosen for n in parts], len(record.reported))}
    display = record.display(
        "ATT by number of types", "by_n_types", extra=extra, notes=tuple(notes)
    )
    return stack(parts, "n_types", display)
