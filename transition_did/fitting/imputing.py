"""Fit by imputation: say what it leaves out, and record what it read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.checks import count, listing, show
from transition_did.common.limits import MAX_FIRST_STAGE
from transition_did.common.notes import NO_ESTIMATE, Notes
from transition_did.design.sample.panel import Panel
from transition_did.estimators.regression.imputation import Imputation
from transition_did.estimators.regression.mean_models import MeanModel
from transition_did.estimators.regression.prediction import MANY_SCORES, is_identified
from transition_did.estimators.regression.regression_rows import GROUP, PERIOD
from transition_did.exceptions import SupportWarning, TransitionDiDError
from transition_did.fitting.fit import estimate
from transition_did.fitting.replay import Fit, Setup


def impute(setup: Setup, model: MeanModel, categories: list[int]) -> Fit:
    """``categories`` are those that the model fits."""
    panel = setup.panel
    estimator = Imputation(
        paths=panel.paths,
        wanted=panel.contrasts,
        model=model,
        categories=categories,
        anticipation=panel.options.anticipation,
    )
    if estimator.rows.unit_slopes and not model.has_unit_effects:
        raise TransitionDiDError(
            f"{setup.method.title} has no effects or trends for single units, which would bias it. "
            "Give the trend to a larger group, such as the state, or use TWFEDiD."
        )
    _check_size(estimator)
    _note_left_out(panel, estimator, setup.notes)
    _note_undated_spells(estimator, setup.notes)
    _note_absorbed(estimator, setup.notes)
    _note_base_weights(panel, setup.notes)
    fit = estimate(Fit(setup, estimator))

    record, rows = fit.record, estimator.rows
    copies = panel.paths.rows.repeat(panel.paths.units)
    n_fitted = int(copies @ (estimator.is_untreated & estimator.rows_used))
    unit = "cohort" if panel.paths.is_panel and not rows.absorbs_units else ""
    effects = panel.fixed_effects(unit)
    stated = {"Fixed effects": ", ".join(effects), "Periods before treatment": "pooled"}
    facts = stated | {
        "Controls": f"all {count(n_fitted, 'untreated observation')}",
        "Predicted": count(int(copies @ estimator.is_predicted), "observation"),
    }
    stated["Control group"] = "all untreated"
    fit.record = replace(
        record,
        is_pooled=True,
        terms=record.terms._replace(effects=effects),
        specification=record.specification | stated,
        facts=record.facts | facts,
    )
    return fit


def _check_size(estimator: Imputation) -> None:
    """Each cohort-period has a slope in each coefficient, and past a few of those in each unit."""
    n_categories, n_contrasts = len(estimator.categories), len(estimator.wanted)
    n_coefficients = estimator.rows.of_effects.width
    if n_coefficients > MANY_SCORES:
        n_coefficients = max(n_coefficients, len(estimator.paths))
    if n_categories * n_contrasts * n_coefficients > MAX_FIRST_STAGE:
        raise TransitionDiDError(
            f"Imputation would relate {n_contrasts:,} cohort-periods to each of "
            f"{n_coefficients:,} fixed effects or units, past the limit of {MAX_FIRST_STAGE:,} in "
            "all. Use a coarser effect, a window=, or fewer cohorts."
        )


def _note_undated_spells(estimator: Imputation, notes: Notes) -> None:
    copies = estimator.paths.rows.repeat(estimator.paths.units)
    if n_undated := int(copies @ (estimator.is_predicted & (estimator.rows.cohort == 0))):
        notes.remark(
            f"{count(n_undated, 'treated observation')} belong to spells whose start is not seen. "
            "They count in the overall effect, but have no cohort or event time."
        )


def _note_left_out(panel: Panel, estimator: Imputation, notes: Notes) -> None:
    """Count the treated rows whose prediction is not identified, by cause."""
    rows, paths = estimator.rows, panel.paths
    is_treated = (rows.period >= rows.cohort) & (rows.relative_weight > 0)
    if panel.options.window:
        is_treated &= rows.period - rows.cohort <= panel.options.window[1]
    is_lost, whose = np.zeros(len(is_treated), dtype=bool), {}
    for prediction in estimator.later_predictions:
        if (is_treated & (prediction.contrast_of_row < 0)).any():
            lacks = is_treated & ~is_identified(prediction.fit)
            is_lost |= lacks
            whose[panel.categories[prediction.fit.categories[0]]] = lacks
    of_some = [name for name, lacks in whose.items() if lacks.any()]
    is_alike = len(whose) == len(estimator.later_predictions) and all(
        np.array_equal(lacks, is_lost) for lacks in whose.values()
    )
    effects = "the effects" if is_alike else f"the effect on {' or '.join(map(show, of_some))}"
    copies, said = paths.rows.repeat(paths.units), []
    for cause, holds in _causes(panel, estimator) if is_lost.any() else ():
        if (lost := is_lost & holds).any():
            first = int(np.argmax(lost))
            cohort, period = (show(panel.periods[t[first]]) for t in (rows.cohort, rows.period))
            n_lost = int(copies @ lost)
            said.append(f"{n_lost:,} as {cause}, first of cohort {cohort} in {period}")
            is_lost &= ~lost
    if not any(contrast.is_post for contrast in estimator.contrasts):
        raise TransitionDiDError(
            f"No treated observation has a prediction: {'; '.join(said)}. Leave out the effect, "
            "trend or covariate that the untreated rows cannot tell from the treatment."
        )
    if said:
        notes.warn(
            f"Of {count(int(copies @ is_treated), 'treated observation')}, some have no prediction "
            f"and are left out of {effects}: {'; '.join(said)}.",
            SupportWarning,
            cause=NO_ESTIMATE,
        )


def _causes(panel: Panel, estimator: Imputation) -> Iterator[tuple[str, Array | bool]]:
    """Each reason why a prediction may not be identified, with the rows for which it holds."""
    rows = estimator.rows
    is_fitted = estimator.is_untreated & (rows.relative_weight > 0)
    names = {PERIOD: panel.names.time, GROUP: panel.names.unit or GROUP}
    if panel.paths.is_panel:
        names[GROUP] = "cohort"
    for effect in rows.effects:
        codes, name = effect.codes, names.get(effect.name, effect.name)
        yield f"no untreated row has their {name}", np.bincount(codes, is_fitted)[codes] == 0
        if effect.slopes:
            first, last = np.full((2, codes.max() + 1), [[len(panel.periods)], [-1]])
            np.minimum.at(first, codes[is_fitted], rows.period[is_fitted])
            np.maximum.at(last, codes[is_fitted], rows.period[is_fitted])
            is_short = (last - first < len(effect.slopes))[codes]
            yield f"their trend in {name} has too few untreated periods", is_short
    fits = [prediction.fit for prediction in estimator.later_predictions]
    if (units := fits[0].units) is not None:
        yield "their unit has no untreated row", ~units.has_level
        yield "their unit's trend has too few untreated periods", ~units.is_identified
    if any(fit.is_separated for fit in fits):
        yield "a category never or always occurs in the untreated rows like them", True
    yield "the untreated rows do not tell their covariates or effects apart", True


def _note_absorbed(estimator: Imputation, notes: Notes) -> None:
    rows = estimator.rows
    controls = rows.regressors.controls
    if not controls.names:
        return
    kept = {controls.terms[j] for j in estimator.controls.kept if j < len(controls.terms)}
    if dropped := [term for term in dict.fromkeys(controls.terms) if term not in kept]:
        notes.remark(
            f"The fixed effects absorb {listing(dropped)} in the untreated rows, so the "
            f"predictions do without {'it' if len(dropped) == 1 else 'them'}. To let the effect of "
            "a fixed trait change over time, multiply it by the periods, as in x:C(year)."
        )


def _note_base_weights(panel: Panel, notes: Notes) -> None:
    if any(base.weight is not None for base in panel.paths.at_base.values()):
        notes.warn(
            f"{show(panel.options.weights)} varies within units, and every row of a unit has its "
            "weight of the first base period.",
            remedy="Pass adjust='regression' for each row's own.",
            cause="weights that vary within units",
        )
