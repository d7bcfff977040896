"""Which models a study fits, and which of them make its bracket."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from transition_did.common.checks import count, show
from transition_did.design.panel import Panel
from transition_did.estimators.matching import longest_history
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.clusters import FEW_CLUSTERS
from transition_did.models.did import CoDiD, NonlinearDiD, TWFEDiD
from transition_did.models.gap import LastingGapATT
from transition_did.models.model import Model
from transition_did.models.panel_design import PanelDesign
from transition_did.models.transition import TransitionIndependence
from transition_did.results.base_results import Results, pretest_pvalue

Selection = Literal["unknown", "outcomes", "groups"]
Maker = Callable[[PanelDesign], Any]
DID, GAP, TI = "DiD", "Lasting gap", "TI"
_REJECTED = 0.01  # the pre-test's p-value at which DiD leaves a bracket that has other members
_MOST_JACKKNIFED = 20_000  # clusters
_WHY = {
    "unknown": "Since it is unknown how the treated were picked,",
    "outcomes": "Since the treated were picked for their outcomes,",
    "groups": "Since the treated were picked for who or where they are,",
}
_ALLOWS_FOR = {
    DID: "a gap that stays as it was in the base period",
    GAP: "a lasting gap beside selection on recent outcomes",
    TI: "selection on past outcomes",
}


@dataclass
class Lineup:
    """The fits of a study, with the reasons for each choice as sentences."""

    design: PanelDesign
    options: dict[str, Any]
    fits: dict[str, Results] = field(default_factory=dict)
    in_bracket: list[str] = field(default_factory=list)
    refusals: dict[str, str] = field(default_factory=dict)
    choices: list[str] = field(default_factory=list)

    def fit_all(self, selection: Selection, others: Mapping[str, Maker]) -> None:
        panel = self.design.panel
        inference = self._choose_inference(panel)
        wanted, why = self._fit_panel(selection) if panel.paths.is_panel else self._fit_sections()
        self.in_bracket = [name for name in wanted if name in self.fits]
        if not self.in_bracket:
            reasons = " ".join(dict.fromkeys(self.refusals[name] for name in wanted))
            raise TransitionDiDError(f"No model of the bracket can be fitted. {reasons}")
        rejected = self._drop_rejected_did() if selection == "unknown" else ""
        self.choices.append(f"{why} the bracket holds {joined(self.in_bracket)}.{rejected}")
        for name, make in others.items():
            self._fit(f"{name} (yours)" if name in (*self.fits, *_ALLOWS_FOR) else name, make)
        for name, reason in self.refusals.items():
            lacks = ""
            if name in wanted and name in _ALLOWS_FOR:
                lacks = f", so the bracket does not allow for {_ALLOWS_FOR[name]}"
            self.choices.append(f"{name} is left out{lacks}. {reason}")
        self.choices += inference

    def _choose_inference(self, panel: Panel) -> list[str]:
        sample, paths = panel.sample, panel.paths
        n_treated = sample.clusters_on(paths.is_treated)
        is_given = "inference" in self.options or self.options.get("n_boot") == 0
        if is_given or not 1 < n_treated < FEW_CLUSTERS or sample.n_clusters > _MOST_JACKKNIFED:
            return []
        self.options["inference"] = "jackknife"
        return [f"The errors are the jackknife's, as there are only {n_treated} treated clusters."]

    def _fit(self, name: str, make: Maker) -> bool:
        try:
            self.fits[name] = make(self.design).fit(**self.options)
        except TransitionDiDError as refusal:
            self.refusals[name] = str(refusal)
        return name in self.fits

    def _fit_panel(self, selection: Selection) -> tuple[list[str], str]:
        """Fit the models; return those that the bracket calls for, and why."""
        has_one_period = all(contrast.n_before == 1 for contrast in self.design.panel.contrasts)
        is_classic = has_one_period and selection != "outcomes"
        wanted = [self._fit_many_lags()] if selection != "groups" or is_classic else []
        if selection != "outcomes":
            makers: dict[str, Maker] = {GAP: LastingGapATT, DID: TWFEDiD}
            if is_classic:
                del makers[GAP]
            for name, make in makers.items():
                self._fit(name, make)
            wanted += makers
        if TI not in wanted:
            self._fit(TI, TransitionIndependence)
        classic = "One period before treatment shows no lasting gap, so this is the classic case:"
        return wanted, classic if is_classic else _WHY[selection]

    def _fit_many_lags(self) -> str:
        """With as many lags as keep the treated matched, and can be balanced. Returns its name."""
        panel = self.design.panel
        for lags in range(longest_history(panel.paths, panel.contrasts), 1, -1):
            name = f"{TI}, {count(lags, 'lag')}"
            if self._fit(name, partial(TransitionIndependence, lags=lags)):
                return name
            del self.refusals[name]
        self._fit(TI, TransitionIndependence)
        return TI

    def _fit_sections(self) -> tuple[list[str], str]:
        panel = self.design.panel
        makers: dict[str, Maker] = {DID: TWFEDiD, "Logit": NonlinearDiD}
        if len(panel.categories) > 2:  # With two, it repeats the logit.
            makers["CoDiD"] = CoDiD  # OrdinalDiD is no member: codes need not mean an order.
        for name, make in makers.items():
            self._fit(name, make)
        why = "Without a panel there is only the DiD family, and nothing allows for selection on"
        return list(makers), f"{why} past outcomes. So"

    def _drop_rejected_did(self) -> str:
        if not self.design.panel.paths.is_panel or self.in_bracket[1:][-1:] != [DID]:
            return ""
        if not pretest_pvalue(self.fits[DID]) <= _REJECTED:
            return ""
        self.in_bracket.remove(DID)
        return f" DiD is left out of it, as its pre-test has p <= {_REJECTED}."


def checked_models(design: PanelDesign, models: Any) -> dict[str, Maker]:
    """A model's refusal of the design is left for its fit."""
    usage = "as in models={'CoDiD': td.CoDiD}"
    if not isinstance(models, Mapping) or not models:
        raise TransitionDiDError(f"models must map names to functions of a design, {usage}.")
    for name, make in models.items():
        is_model = callable(make)
        with suppress(TransitionDiDError):
            is_model = is_model and isinstance(make(design), Model)
        if not is_model:
            raise TransitionDiDError(
                f"{show(name)} must make an unfitted model of a design, {usage}."
            )
    return {str(name): make for name, make in models.items()}


def joined(names: list[str]) -> str:
    """Names may hold commas, so those that do are set in words: "TI with 3 lags"."""
    *first, last = (name.replace(f"{TI}, ", f"{TI} with ") for name in names)
    return f"{', '.join(first)} and {last}" if first else last
