"""The one map between the names in a saved file and the names in the code.

Every stored name is a promise, and never changes. To rename a class or a field, change only the
code's side. A new field needs a default, which the files that lack it then get. A study's
`StudyText` is stored under the names of its own fields.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from transition_did.common.notes import Note
from transition_did.design.sample.paths import Contrast
from transition_did.estimators.estimator import Shares
from transition_did.fitting.fit_record import Counts, FitRecord, Method, Resampling, Terms, Types
from transition_did.inference.draws import Draws, ScoreDraws
from transition_did.inference.estimates import Display, Estimates
from transition_did.inference.small_sample import ArmClusters, SmallSampleCorrection


class Stored(NamedTuple):
    """How one class is saved."""

    kind: type
    stored_fields: str
    renamed: Mapping[str, str] = {}  # from a stored field to the code's, where they differ

    @property
    def fields(self) -> dict[str, str]:
        return {name: self.renamed.get(name, name) for name in self.stored_fields.split()}


_CORRECTION = {"calibration": "correction"}
RECORDS = {
    "findings": Stored(
        FitRecord,
        "method outcome outcome_label categories reported periods contrasts reference shares "
        "static arms resampling counts baseline facts specification subgroup_name still_treated "
        "notes alerts types placebos ineligible coefficients means terms remarks "
        "is_stacked static_rsquared event scores is_pooled is_regression",
    ),
    "terms": Stored(Terms, "covariates effects static_effects weights cluster"),
    "note": Stored(Note, "statement remedy cause weight"),
    "method": Stored(Method, "key title assumption brief"),
    "counts": Stored(
        Counts, "rows units treated clusters effective_controls lone_clusters static_rows"
    ),
    "resampling": Stored(Resampling, "method n seed fingerprint step in_any_order"),
    "types": Stored(
        Types,
        "n_types selection optima shares by_bic path is_path_quick "
        "criterion lags entropy path_treated is_quick",
    ),
    "contrast": Stored(Contrast, "cohort period base controls first"),
    "shares": Stored(Shares, "observed counterfactual sizes"),
    "arms": Stored(ArmClusters, "n_clusters cohort only_cluster mass effective"),
    "calibration": Stored(SmallSampleCorrection, "df inflation excess"),
    "spread": Stored(Draws, "values calibration method seed in_any_order", _CORRECTION),
    "score_spread": Stored(
        ScoreDraws,
        "values calibration method seed scores null_errors is_joint t_errors t_df in_any_order",
        _CORRECTION,
    ),
    "display": Stored(
        Display,
        "title figure reference extra model outcome alerts notes by quantity estimand remarks "
        "binned first_treated",
    ),
    "estimates": Stored(Estimates, "labels spread display", {"spread": "draws"}),
}
# What ``display.figure`` may name. The stored answers go by the keys of `catalogue`.
FIGURES = (
    "effects",
    "flows",
    "bias",
    "counterfactual",
    "differences",
    "by_n_types",
    "hazards",
    "goodness_of_fit",
    "by_type",
)
