"""The overall effect with one type, two types and so on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from transition_did.common.checks import count, points, show
from transition_did.common.notes import NUMBER_OF_TYPES, Notes, advice, quiet
from transition_did.exceptions import EstimationWarning
from transition_did.fitting.fit import estimate
from transition_did.fitting.fit_record import Types, stack
from transition_did.inference.estimates import Estimates
from transition_did.types.likelihood.settings import Search
from transition_did.types.type_search import TypeSearch
from transition_did.types.typed_fit import TypedFit

# Log-likelihood points for each parameter. Spurious types gain about one in simulations.
_NOISE_GAIN = 1.25
_TYPES_BEYOND = 2  # by which the path of a given number of types goes past it


def add_path(fit: TypedFit, quick: Search) -> None:
    """Beside a given number of types, the others get only the ``quick`` search."""
    search, types = fit.search, fit.found
    has_interval = search.setup.replicates.n > 0  # Without one there is nothing to check.
    if not types.by_bic and has_interval:
        search = replace(search, settings=quick, fits=dict(search.fits))
    if types.by_bic or has_interval:
        search.extend(_most_types(fit))
    numbers = sorted(search.fits)
    fits = _fits(search, numbers)
    most = fits[numbers[-1]].estimator
    types = types._replace(
        path=_type_path(search, fits),
        is_path_quick=search.settings == quick and len(numbers) > 1,
        path_treated=int(most.paths.units @ most.treated_used),
    )
    fit.record = replace(fit.record, types=types)
    _check_path(fit, types)


def _most_types(fit: TypedFit) -> int:
    """As many as BIC tried, or a few more than were given."""
    tried = fit.found.selection["n_types"]
    return int(tried.max()) + (_TYPES_BEYOND if len(tried) == 1 else 0)


def _fits(search: TypeSearch, numbers: list[int]) -> dict[int, TypedFit]:
    """Each as it would be if its number were asked for. One type may use more cohorts and rows."""
    with quiet():  # The fit has given the warnings that hold for any number of types.
        return {n_types: search.with_types(n_types, Notes()) for n_types in numbers}


def _type_path(search: TypeSearch, fits: dict[int, TypedFit]) -> pd.DataFrame:
    """The overall effects for the numbers of types fitted so far, and how well each fits."""
    numbers = list(fits)
    effects = [fits[n].effects_at(search.fits[n].runs.tables[:1]) for n in numbers]
    columns = [f"att_{name}" for name in search.setup.panel.reported]
    frame = pd.DataFrame(np.concatenate(effects, axis=1).T, columns=columns)
    return frame.assign(
        n_types=numbers,
        llf=[search.fits[n].runs.loglik[0] * search.n_units for n in numbers],
        df_model=[search.likelihood.n_parameters(n) for n in numbers],
    )


def _check_path(fit: TypedFit, types: Types) -> None:
    """Fewer types than chosen may well be wrong, but more should leave the effect where it is.

    Types that fit only noise are not identified, so where they take the effect says nothing.
    """
    overall, path = fit.record.aggregate("simple"), types.path
    assert path is not None
    richer = path[path["n_types"] > fit.n_types]
    chosen = path[path["n_types"] == fit.n_types].iloc[0]
    gain = (richer["llf"] - chosen["llf"]) / (richer["df_model"] - chosen["df_model"])
    if not (gain > _NOISE_GAIN).any():
        return
    for name, (low, high) in overall.conf_int().iterrows():
        effects = richer[f"att_{name}"].to_numpy()
        beyond = np.maximum(low - effects, effects - high)
        if beyond.max() > 0:
            at = int(np.argmax(beyond))
            n_other = int(richer["n_types"].iloc[at])
            how = " by a quick search" if types.is_path_quick else ""
            if fit.n_types == 1 and types.path_treated != fit.record.counts.treated:
                how += f" for the {types.path_treated:,} treated whose types can be estimated"
            beside = advice(f"n_types={n_other}", f"--types {n_other}")
            fit.setup.notes.warn(
                f"With {n_other} types the effect on {show(name)} is {points(effects[at])} "
                f"points{how}, outside the 95% interval for {count(fit.n_types, 'type')} "
                f"({points(low)} to {points(high)}).",
                EstimationWarning,
                remedy=f"Report this fit, and {beside} beside it as a check.",
                cause=NUMBER_OF_TYPES,
            )
            return


def by_n_types(fit: TypedFit, most: int | None) -> Estimates:
    record, chosen, parts, n_treated = fit.record, fit.n_types, {}, {}
    numbers = fit.search.extend(_most_types(fit) if most is None else most)
    for n_types, other in _fits(fit.search, numbers).items():
        effects_alone = replace(other, estimator=other.tallied.treated_periods)
        with quiet():
            of_number = record if n_types == chosen else estimate(effects_alone).record
        parts[n_types], n_treated[n_types] = of_number.aggregate("simple"), of_number.counts.treated
    remarks = []
    if (of_several := n_treated[numbers[-1]]) < n_treated[1]:
        remarks.append(
            f"One type uses {n_treated[1]:,} treated units, and several use the {of_several:,} "
            "whose types can be estimated."
        )
    if fit.found.is_quick:
        remarks.append("Every number of types had only a quick search.")
    extra = {"selected": np.tile([n == chosen for n in parts], len(record.reported))}
    display = record.display(
        "ATT by number of types", "by_n_types", extra=extra, remarks=tuple(remarks)
    )
    return stack(parts, "n_types", display)
