"""Joint tests that every pre-treatment difference is zero."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from transition_did.common.arrays import Array, ratio
from transition_did.common.checks import level
from transition_did.inference.draws import Draws, ScoreDraws
from transition_did.inference.estimates import Estimates, table_of
from transition_did.report.tables.summary import ShownAsSummary, Summary, facts_table

_FLOOR = 0.02  # of the null variance; keeps the design effect finite when both its parts vanish


def from_t_ratios(draws: Draws, is_tested: Array | bool = True) -> ScoreDraws:
    """The sup-t test, for estimates whose errors can be trusted."""
    errors = draws.errors / draws.correction.excess
    t_ratios = np.where(is_tested, ratio(draws.values[:, 0], errors), np.nan)
    return ScoreDraws.of(draws, t_ratios, draws.correction.df, errors)


def from_null_scores(
    draws: Draws,
    deviation: Array,
    root: Array,
    null_error: Array,
    independent: Array,
    inverse_df: Array,
) -> ScoreDraws:
    """Scale scores that assume independent units by the design effect that the replicates show.

    The design effect is their variance over its value for ``independent`` units. Both collapse
    together in a sparse cell, so their ratio stays sound where neither is.
    """
    if draws.kind.holds_treated_fixed:
        # A place may have fewer units in a state than its placebos.
        errors = np.maximum(draws.errors, null_error)
        return ScoreDraws.of(draws, ratio(draws.values[:, 0], errors), draws.correction.df, errors)
    scale, shortfall, df = draws.kind.design_effect_terms(
        draws.correction, inverse_df, draws.n_replicates
    )
    deviation = deviation * scale
    floor = _FLOOR * null_error**2
    design_effect = ratio(deviation**2 + floor, independent + floor, 1.0) * shortfall
    design_effect[np.isnan(deviation)] = np.nan
    spread = np.sqrt(design_effect)
    return ScoreDraws.of(draws, root / spread, df, null_error * spread)


class Pretest(ShownAsSummary):
    """A joint test of a model's assumption in the periods before treatment.

    Attributes
    ----------
    statistic : float
        The largest absolute score, on the standard normal scale.
    pvalue : float
        The share of draws under the null with a larger one. NaN if nothing can be tested.
    null : str
        The null hypothesis, in words.
    estimates : Estimates
        The differences tested. Their uniform band leaves out zero exactly when the test rejects.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> results = td.TWFEDiD.from_formula("lfs ~ treat | id + month", data).fit(n_boot=199)
    >>> 0 < results.pretest().pvalue <= 1
    True
    """

    def __init__(self, estimates: Estimates, null: str, notes: Sequence[str] = ()) -> None:
        draws = estimates.parts.draws
        assert isinstance(draws, ScoreDraws)
        self.estimates = estimates
        self.statistic = draws.statistic
        self.pvalue = draws.pvalue
        self.null = null
        self._notes = notes
        self._n_tested = int(np.isfinite(draws.scores).sum())

    def summary(self, alpha: float = 0.05) -> Summary:
        """The verdict at level ``alpha``, and the differences behind it."""
        verdict = "rejected" if self.pvalue < level(alpha) else "not rejected"
        facts = {
            "Null hypothesis": self.null,
            "Differences tested": f"{self._n_tested:,}",
            "Largest |z|": f"{self.statistic:.3f}",
            "p-value": f"{self.pvalue:.4f}",
            f"Verdict at {100 * alpha:g}%": verdict if self._n_tested else "nothing varies",
        }
        tables = [facts_table("Pre-treatment test", facts), table_of(self.estimates, alpha)]
        parts = self.estimates.parts
        return Summary(tables, parts.notes, self._notes, parts.display.alerts)

    def __repr__(self) -> str:
        return f"<Pretest statistic={self.statistic:.3f} pvalue={self.pvalue:.4f}>"
