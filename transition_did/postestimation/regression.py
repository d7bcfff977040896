"""The static two-way regression in linearmodels, rebuilt from a design's paths."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array, distinct_rows
from transition_did.common.limits import MAX_REGRESSION_ROWS
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.fit import Fit


def regression(fit: Fit, category: str) -> Any:
    from linearmodels import PanelOLS

    panel = fit.panel
    sample, paths = panel.sample, panel.paths
    if paths.balances_covariates or int(paths.units @ paths.rows.lengths) > MAX_REGRESSION_ROWS:
        cause = (
            "ignore that the weights are estimated"
            if paths.balances_covariates
            else "take too many rows"
        )
        raise TransitionDiDError(
            f"A regression's analytic errors would {cause}. Use params and bse instead."
        )
    copy = np.repeat(np.arange(len(sample.path)), sample.copies)
    rows, (states, cell) = paths.rows.take(sample.path[copy], paths.states, paths.cell_by_row)
    unit = rows.repeat(np.arange(len(copy)))
    effect = distinct_rows([cell, rows.period])[0]
    kept = _without_singletons(unit, effect)
    index = pd.MultiIndex.from_arrays([unit[kept], rows.period[kept]], names=["unit", "period"])

    def column(values: Array, name: str, kind: type = float) -> pd.Series:
        return pd.Series(values[kept], index=index, name=name).astype(kind)

    effects: dict[str, Any] = {"time_effects": True}
    if panel.has_cells:
        effects = {"other_effects": column(effect, "cell_period", int)}
    model = PanelOLS(
        column(states == panel.reported[category], category),
        column(rows.period >= paths.cohort[sample.path[copy]][unit], "treated"),
        weights=column(sample.weight[copy][unit], "weight") if panel.options.weights else None,
        entity_effects=True,
        **effects,
    )
    cluster = column(unit if sample.cluster is None else sample.cluster[copy][unit], "cluster", int)
    results = model.fit(
        cov_type="clustered",
        clusters=cluster,
        group_debias=True,
        auto_df=False,
        count_effects=False,
    )
    # fixest counts the slope and the effects that are not nested in clusters, and refers the t
    # ratio to clusters - 1. linearmodels has no such options, so its results are amended.
    is_nested = (cluster.groupby(effect[kept]).nunique() == 1).all()
    n_parameters = 1 + (1 if is_nested else len(np.unique(effect[kept])))
    factor = (len(index) - 1) / (len(index) - n_parameters)
    vars(results).update(cov=results.cov * factor, _df_resid=cluster.nunique() - 1)
    return results


def _without_singletons(unit: Array, effect: Array) -> Array:
    """A row that is alone in its unit or effect says nothing, and reghdfe and fixest drop it."""
    kept = np.ones(len(unit), dtype=bool)
    while True:
        alone = (np.bincount(unit, kept)[unit] == 1) | (np.bincount(effect, kept)[effect] == 1)
        if not (alone & kept).any():
            return kept
        kept &= ~alone
