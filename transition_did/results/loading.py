"""Build results from the parts of a saved fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.fit_record import FitRecord
from transition_did.postestimation.catalogue import Analyses, Request
from transition_did.results.base_results import Results, results_classes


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
    record = _with_later_fields(parts["findings"], analyses.answers)
    if isinstance(subgroups := analyses.answers.get(("subgroups",)), dict):
        for label, own in subgroups.items():
            subgroups[label] = own if isinstance(own, str) else _with_later_fields(own, {})
    results = results_classes()[class_name](SavedModel(record), record, analyses)
    if len(record.shares.observed) != len(record.contrasts) or results.params.empty:
        raise ValueError("its parts do not fit together")
    return results


def _with_later_fields(record: FitRecord, answers: dict[Request, Any]) -> FitRecord:
    """Fill in the fields that version 1 held elsewhere."""
    types = record.types
    if types and types.path is None:
        types = types._replace(path=answers.get(("type_path",)))
    counts = record.counts._replace(effective_controls=record.facts.get("Effective controls", ""))
    if counts.clusters >= counts.units:
        counts = counts._replace(lone_clusters=counts.clusters)
    placebos = record.placebos
    if "Design" not in record.specification:  # Every later version states it.
        last = 0 if record.reference is None else -1
        placebos = np.flatnonzero([c.period <= c.base + last for c in record.contrasts])
    return replace(record, types=types, counts=counts, placebos=placebos)
