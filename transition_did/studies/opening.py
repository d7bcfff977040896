"""Open a saved fit, comparison or study."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any, NoReturn

from transition_did.common.checks import known_keywords
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.fit_record import FitRecord
from transition_did.models import MODELS
from transition_did.postestimation.catalogue import Analyses
from transition_did.results.base_results import Results, results_classes
from transition_did.results.saving import archive
from transition_did.results.saving.earlier_versions import add_joint_tests, with_later_fields
from transition_did.studies.comparison import Comparison
from transition_did.studies.study import Study
from transition_did.studies.text.study_text import StudyText


@known_keywords
def load(path: str | os.PathLike[str]) -> Any:
    """Open the `Results`, `Comparison` or `Study` that ``save`` wrote. Nothing in the file is run.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> results = td.TWFEDiD.from_formula("lfs ~ treat | id + month", data).fit(n_boot=99)
    >>> results.save("did.zip")
    >>> td.load("did.zip").params.equals(results.params)
    True
    """
    for model in MODELS.values():
        model.load()  # This brings its class of results.
    return archive.read(path, _build)


def _build(class_name: str, parts: dict[str, Any]) -> Any:
    if class_name not in ("Comparison", "Study"):
        return build_results(class_name, parts)
    comparison = Comparison({name: build_results(*fit) for name, fit in parts["fits"].items()})
    comparison._stored_shared = parts["shared"]  # noqa: SLF001
    if class_name == "Comparison":
        comparison._spanned = parts["spanned"]  # noqa: SLF001
        comparison._scale = parts.get("scale", "absolute")  # noqa: SLF001
        return comparison
    return Study(comparison, StudyText(**parts["text"]))


@dataclass(frozen=True, repr=False)
class SavedModel:
    """Stands in for the model, with the names that statsmodels' table makers ask for."""

    record: FitRecord

    @property
    def endog_names(self) -> str:
        return self.record.outcome

    @property
    def exog_names(self) -> list[str]:
        return list(self.record.reported)

    @property
    def design(self) -> NoReturn:
        raise TransitionDiDError(
            "The design needs the data, which a saved fit does not hold. Build it again with "
            "td.PanelDesign.from_formula."
        )

    def __repr__(self) -> str:
        return f"<{self.record.method.title}, saved: {self.record.facts['Formula']!r}>"


def build_results(class_name: str, parts: dict[str, Any]) -> Results:
    analyses = Analyses(None, None, dict(parts["answers"]))
    record = with_later_fields(parts["findings"], analyses.answers)
    if isinstance(subgroups := analyses.answers.get(("subgroups",)), dict):
        for label, found in subgroups.items():
            subgroups[label] = found if isinstance(found, str) else with_later_fields(found, {})
    add_joint_tests(analyses.answers, record)
    results = results_classes()[class_name](SavedModel(record), record, analyses)
    if len(record.shares.observed) != len(record.contrasts) or results.params.empty:
        raise ValueError("its parts do not fit together")
    return results
