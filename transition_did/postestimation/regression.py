"""The static regression as linearmodels and statsmodels give it, rebuilt from a design's paths."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array, distinct_rows, independent_columns
from transition_did.common.checks import count, show
from transition_did.common.limits import MAX_GLM_VALUES, MAX_REGRESSION_ROWS
from transition_did.design.panel import Panel
from transition_did.design.paths import Sample
from transition_did.design.triple import as_regression
from transition_did.estimators.regression_rows import GROUP, PERIOD
from transition_did.estimators.static_terms import TermsRegression
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.coefficients import static_regression_of
from transition_did.fitting.fit import Fit


class _Table(NamedTuple):
    """The observations of a regression. A row of counts stays one, if it lies in one cluster."""

    row: Array  # among the paths' rows
    unit: Array
    cluster: Array
    weight: Array  # with the count
    copies: Array


def require_one_regression(panel: Panel, what: str) -> None:
    if panel.paths.balances_covariates:
        raise TransitionDiDError(
            f"{what} would ignore that the balancing weights are estimated. Use params and bse, or "
            "give the covariates slopes with adjust='regression'."
        )
    if panel.paths.eligible_by:
        raise TransitionDiDError(
            f"{what} has no triple differences through eligible=. "
            f"{as_regression(panel.paths.eligible_by)}"
        )


def _table(regression: TermsRegression, sample: Sample) -> _Table:
    paths, unit = sample.paths, np.arange(len(sample.path))
    copies = sample.copies
    if sample.cluster is None:  # Each copy is then a cluster.
        if int(paths.units @ paths.rows.lengths) > MAX_REGRESSION_ROWS:
            raise TransitionDiDError(
                "A regression's table would take too many rows. Name the clusters with cluster=, "
                "or use params and bse."
            )
        unit, copies = np.repeat(unit, copies), np.ones(len(unit), dtype=int)
    rows, (row,) = paths.rows.take(sample.path[unit], np.arange(len(paths.rows)))
    kept = regression.is_read[row]
    number = rows.repeat(np.arange(len(unit)))[kept]
    row, unit = row[kept], unit[number]
    weight = sample.weight[unit] * copies[unit] * regression.rows.relative_weight[row]
    cluster = number if sample.cluster is None else sample.cluster[unit]
    return _Table(row, number, cluster, weight, copies[unit])


def linear(fit: Fit, category: str) -> Any:
    """linearmodels takes out two effects. Any others are taken out before it gets the data."""
    from linearmodels import PanelOLS

    panel = fit.panel.for_regression
    require_one_regression(panel, "regression()")
    regression, sample = static_regression_of(panel)
    rows, solution, table = regression.rows, regression.solution, _table(regression, sample)
    outcome = 1.0 * (sample.paths.states == panel.reported[category])
    columns = np.hstack([regression.targets.values, rows.regressors.controls.values]).T[
        solution.kept
    ]
    if not len(columns):
        raise TransitionDiDError("The fixed effects absorb the treatment. Leave some out.")

    entity, time = table.unit, rows.period[table.row]
    effects: dict[str, Any] = {"time_effects": True}
    if not rows.absorbs_units:
        entity, effects = rows.effects[1].codes[table.row], {}
        time = pd.Series(entity).groupby(entity).cumcount().to_numpy()
    index = pd.MultiIndex.from_arrays([entity, time], names=["unit", "period"])
    if rows.absorbs_units and panel.has_cells:
        effects = {"other_effects": pd.Series(rows.effects[0].codes[table.row], index, name="cell")}
    if len(rows.effects) > 1 or rows.has_unit_trends:
        weight = rows.weight(sample.paths.weights) * regression.is_read
        problem = rows.least_squares(rows.of_effects, weight)
        outcome, columns = outcome - problem.fit(outcome)[1], solution.columns

    names = [regression.names[j] for j in solution.kept]
    model = PanelOLS(
        pd.Series(outcome[table.row], index, name=category),
        pd.DataFrame(columns.T[table.row], index, names),
        weights=pd.Series(table.weight, index) if panel.options.weights else None,
        entity_effects=True,
        check_rank=False,
        **effects,
    )
    results = model.fit(
        cov_type="clustered",
        clusters=pd.Series(table.cluster, index),
        debiased=True,
        group_debias=True,
        auto_df=False,
        count_effects=False,
    )
    # linearmodels has no option for fixest's count of parameters, or for its t with clusters - 1
    # degrees of freedom. So its own factor is taken out, and its results are amended.
    n, n_clusters = len(index), regression.n_clusters(sample)
    theirs = n_clusters / (n_clusters - 1) * (n - 1) / (n - len(names))
    covariance = results.cov * regression.variance_factor(sample) / theirs
    vars(results).update(cov=covariance, _df_resid=n_clusters - 1, _nobs=regression.n_observations)
    return results


def binomial(fit: Fit, category: str, link: Any) -> Any:
    """The same terms under a link, with dummies for the cohorts or places and the periods."""
    import statsmodels.api as sm
    from statsmodels.tools.sm_exceptions import SpecificationWarning

    panel = fit.panel.for_regression
    require_one_regression(panel, "regression()")
    regression, sample = static_regression_of(panel, by_unit=False)
    table = _table(regression, sample)
    regressors = _with_dummies(panel, regression, table.row)
    outcome = pd.Series(1.0 * (sample.paths.states[table.row] == panel.reported[category]))
    model = sm.GLM(
        outcome.rename(category),
        regressors,
        sm.families.Binomial(link),
        freq_weights=table.copies,
        var_weights=table.weight / table.copies,
    )
    n, n_clusters = int(table.copies.sum()), len(np.unique(table.cluster))
    factor = n_clusters / (n_clusters - 1) * (n - 1) / (n - regressors.shape[1])
    # Its own correction would count a row of counts as one observation.
    options = {"groups": table.cluster, "use_correction": False, "scaling_factor": factor}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpecificationWarning)  # Its scores do carry the weights.
        return model.fit(cov_type="cluster", cov_kwds=options, tol=1e-10)


def _with_dummies(panel: Panel, regression: TermsRegression, row: Array) -> pd.DataFrame:
    """The slopes, a constant, and each effect's dummies but those that are redundant."""
    rows, kept = regression.rows, regression.solution.kept
    slopes = np.hstack([regression.targets.values, rows.regressors.controls.values])[row][:, kept]
    width = len(kept) + rows.of_effects.width
    if width * len(row) > MAX_GLM_VALUES:
        raise TransitionDiDError(
            f"A table under a link needs a dummy for each effect, and {count(width, 'column')} by "
            f"{count(len(row), 'row')} exceed the limit of {MAX_GLM_VALUES:,}. Use att, or fewer "
            "effects."
        )
    elapsed = np.array(panel.times)[rows.period[row]] - panel.times[0]
    dummies = {"Intercept": np.ones(len(row))}
    for effect in rows.effects:
        level, example = distinct_rows([effect.codes[row]])
        for number, code in [*enumerate(effect.codes[row][example])][::-1]:
            name = _level_name(panel, effect.name, int(code), number)
            dummies[name] = 1.0 * (level == number)
            if effect.has_trend:
                dummies[f"{name}, trend"] = dummies[name] * elapsed
    frame = pd.DataFrame(dummies)
    gram = frame.to_numpy().T @ frame.to_numpy()
    frame = frame.iloc[:, independent_columns(gram, np.diag(gram))]
    frame = frame[["Intercept", *frame.columns[:0:-1]]]
    return pd.concat(
        [pd.DataFrame(slopes, columns=[regression.names[j] for j in kept]), frame], axis=1
    )


def _level_name(panel: Panel, effect: str, code: int, number: int) -> str:
    if effect == PERIOD:
        return f"{panel.names.time}={show(panel.periods[code])}"
    if effect == GROUP and panel.paths.is_panel:
        return f"cohort={show(panel.periods[code]) if code < len(panel.periods) else 'never'}"
    name = panel.names.unit or GROUP if effect == GROUP else effect
    return f"{name} #{number + 1}"
