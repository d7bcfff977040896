"""Everything that results can ask of a fit later, by name. Saved fits use the same names."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from scipy import sparse

from transition_did.common.checks import show
from transition_did.common.notes import Note, Notes, quiet
from transition_did.exceptions import SupportWarning, TransitionDiDError
from transition_did.fitting.fit_record import FitRecord
from transition_did.fitting.replay import Fit, Setup
from transition_did.fitting.shared_draws import replayed_together
from transition_did.postestimation import flows, overlap, rate_test, robustness
from transition_did.types import goodness, type_description, type_fit, type_path, type_tables

Request = tuple[Any, ...]  # a name, then the arguments

# These hold for any model whose results ask for them. A model declares the others itself.
_ANALYSES: dict[str, Callable[..., Any]] = {
    "balance": overlap.balance,
    "benchmark": robustness.benchmark,
    "breakdown": robustness.breakdown,
    "by_n_types": type_path.by_n_types,
    "by_type": flows.type_effects,
    "flows": flows.flows,
    "describe_types": type_description.describe_types,
    "goodness_of_fit": goodness.goodness_of_fit,
    "likeliest_paths": type_tables.likeliest_paths,
    "membership": type_description.membership,
    "shares_by_type": type_description.shares_by_type,
    "types": flows.type_records,
    "moves": flows.moves,
    "overlap": overlap.overlap,
    "pooled_matrices": type_tables.pooled_matrices,
    "posterior": type_tables.posterior,
    "selection_stability": type_fit.selection_stability,
    "sensitivity": robustness.effect_bounds,
    "transition_differences": rate_test.transition_differences,
}
_PLAIN_PANEL_ONLY: tuple[str, ...] = ("bias_decomposition", "flows", "moves")
_PLAIN_PANEL_ONLY += ("transition_differences", "transition_matrices")
_NOT_KEPT = ("posterior", "regression")  # as large as the data, and quick to make again


@dataclass
class Analyses:
    """The answers so far. A loaded fit has only those: its ``fit`` is None."""

    fit: Fit | None
    refit: Callable[[Setup], Fit] | None = None
    answers: dict[Request, Any] = field(default_factory=dict)
    of_model: Mapping[str, Callable[..., Any]] = field(default_factory=dict)

    @property
    def named(self) -> set[str]:
        """The units that the fit's messages name."""
        return self.fit.panel.named if self.fit else set()

    def get(self, name: str, *arguments: Any) -> Any:
        request = (name, *arguments)
        answer = self.answers.get(request)
        if answer is None:
            answer = self._compute(name, arguments)
            if name not in _NOT_KEPT:
                self.answers[request] = answer
        if isinstance(answer, str):  # a refusal that was saved
            raise TransitionDiDError(answer)
        return answer.copy() if isinstance(answer, pd.DataFrame) else answer

    def subgroups(self, whole: FitRecord) -> dict[str, FitRecord]:
        """The findings of each subgroup that has an estimate."""
        if not whole.subgroup_name:
            raise TransitionDiDError("There are no subgroups. Build the design with by='column'.")
        found = self.get("subgroups")
        fitted = {label: record for label, record in found.items() if not isinstance(record, str)}
        if not fitted:
            raise TransitionDiDError(" ".join(subgroup_notes(whole, found)[:2]))
        return fitted

    def types(self, whole: FitRecord) -> dict[int, FitRecord]:
        """The findings of each latent type."""
        if whole.types is None:
            raise TransitionDiDError(
                f"{whole.method.title} has no latent types. Use MixtureTransitionATT."
            )
        records: dict[int, FitRecord] = self.get("types")
        return records

    def _compute(self, name: str, arguments: tuple[Any, ...]) -> Any:
        if self.fit is None:
            remedy = "call it before you save the fit, which stores the result"
            if name in _NOT_KEPT:
                remedy = "save with unit_data=True" if name == "posterior" else "keep its output"
            asked = f"{name}({', '.join(map(show, arguments))})" if arguments else name
            raise TransitionDiDError(
                f"{asked} needs the data, which a saved fit does not hold. Fit the model again, "
                f"or {remedy}."
            )
        if name == "subgroups":
            return self._fit_subgroups(self.fit)
        if name in _PLAIN_PANEL_ONLY:
            remedy = "Use event_study() and pretest(), or a plain panel design."
            self.fit.panel.paths.require_plain_panel(f"{name}()", remedy)
        analysis = self.of_model.get(name) or _ANALYSES.get(name)
        if analysis is None:
            raise TransitionDiDError(
                f"{self.fit.record.method.title} has no {name}(): its formula holds for other "
                "models. Use td.compare(fits).differences() to set this one against them."
            )
        return analysis(self.fit, *arguments)

    def _fit_subgroups(self, fit: Fit) -> dict[str, FitRecord | str]:
        """The model fitted to each subgroup on the fit's own replicates, or why it cannot be."""
        assert self.refit is not None
        setup, notes = fit.setup, Notes()
        found, fits = dict[str, FitRecord | str](), dict[str, Fit]()
        every_path = sparse.eye_array(len(setup.panel.paths), format="csr")
        for number, label in enumerate(setup.panel.subgroups):
            if not (setup.panel.paths.subgroup == number).any():
                continue
            try:
                with quiet():  # The warnings are given below.
                    panel, index = setup.panel.subgroup(number)
                    replicates = replace(setup.replicates, part=every_path[index])
                    of_subgroup = replace(setup, panel=panel, replicates=replicates)
                    own = Notes(panel.notes, as_is=panel.options.as_is)
                    fits[label] = self.refit(replace(of_subgroup, notes=own)).noted()
                    found[label] = fits[label].record
            except TransitionDiDError as error:
                found[label] = str(error)
        if fits and setup.replicates.n and not setup.replicates.fingerprint:
            found |= zip(fits, replayed_together(list(fits.values())), strict=True)
        for note in subgroup_notes(fit.record, found):
            notes.give(note, SupportWarning)
        return found


def subgroup_notes(whole: FitRecord, subgroups: dict[str, FitRecord | str]) -> list[Note]:
    """What is to be said of some subgroup, beyond what is said of the whole. Each cause is once."""
    notes = Notes(whole.notes)
    for label, found in subgroups.items():
        said = [Note(f"It has no estimate. {found}")] if isinstance(found, str) else found.notes
        for note in said:
            if note not in whole.notes:
                with quiet():
                    notes.give(note.about(f"Subgroup {show(label)}"))
    return notes[len(whole.notes) :]
