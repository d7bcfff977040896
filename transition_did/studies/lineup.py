"""Fit a study's models, test them, and put those of the bracket on the same cohorts and periods."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from transition_did.common.checks import show
from transition_did.common.notes import IMPOSSIBLE, advice
from transition_did.design.sample.panel import Panel
from transition_did.design.sample.paths import Contrast
from transition_did.estimators.tally.matching import longest_history
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.fit_record import FitRecord
from transition_did.fitting.shared_draws import replayed_together
from transition_did.inference.choice import make_replicates
from transition_did.models import MODELS
from transition_did.models.did import CoDiD, NonlinearDiD, TWFEDiD
from transition_did.models.gap import LastingGapATT
from transition_did.models.hazard import HazardDiD
from transition_did.models.model import Model
from transition_did.models.panel_design import PanelDesign, with_contrasts, without_slopes
from transition_did.models.transition import TransitionIndependence
from transition_did.results.base_results import Results
from transition_did.studies.rule import (
    CODID,
    DID,
    FROM_LAST,
    GAP,
    HAZARD,
    LOGIT,
    MANY_LAGS,
    MIXTURE,
    POOLED,
    REJECTED,
    RULE,
    TI,
    Checks,
    Selection,
    bracket_of,
    case_of,
)

Maker = Callable[[PanelDesign], Any]

# Past any of these, the mixture would take minutes.
_MIXTURE_LIMITS = {"rows of distinct paths": 200_000, "categories": 6, "covariate cells": 20}
_MOST_REFITS = 2_000  # of the mixture, by the jackknife


@dataclass
class Lineup:
    """The fits of a study. Its own are under the names of `rule`, and the user's are ``others``."""

    design: PanelDesign
    options: dict[str, Any]
    case: str = ""
    fits: dict[str, Results] = field(default_factory=dict)
    others: dict[str, Results] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)
    pvalues: dict[str, float] = field(default_factory=dict)  # of the tests that choose members
    in_bracket: list[str] = field(default_factory=list)
    unshared: list[Contrast] = field(default_factory=list)  # left out, as some member lacks them
    selection: Selection = "unknown"
    _makers: dict[str, Maker] = field(default_factory=dict)

    def fit_all(self, selection: Selection, others: Mapping[str, Maker], mixture: bool) -> None:
        self.selection, self.case = selection, case_of(self.design.panel, selection)
        self._fit_without_types(selection)
        if self.case in ("unknown", "outcomes", "groups"):
            self._fit_mixture(mixture)
        self.pvalues = {name: _seedless_pvalue(self.fits[name]) for name in self._tested}
        self.in_bracket = self.members(self.checks)
        if not self.in_bracket:
            reasons = " ".join(dict.fromkeys(self.refusals.values()))
            raise TransitionDiDError(f"No model of the bracket can be fitted. {reasons}")
        self._share_contrasts()
        for name, make in others.items():
            try:
                self.others[name] = make(self.design).fit(**self.options)
            except TransitionDiDError as refusal:
                self.refusals.setdefault(name, str(refusal))

    @property
    def _tested(self) -> list[str]:
        rule = RULE[self.case]
        return [
            name
            for name in (GAP, DID)
            if name in self.fits and rule.get(name, "always") != "always"
        ]

    @property
    def checks(self) -> Checks:
        rejected = [name for name, pvalue in self.pvalues.items() if pvalue <= REJECTED]
        return Checks(self.is_impossible(GAP) or GAP in rejected, DID not in rejected)

    @property
    def has_pretests(self) -> bool:
        """False where they reject even if matching is right.

        If adoption follows the outcome at several dates, a cohort's controls are picked for the
        very outcomes that a pre-test compares.
        """
        follows_outcomes = self.selection == "outcomes" and len(self.design.panel.cohorts) > 1
        return self.case != "survivors" and not follows_outcomes

    def members(self, checks: Checks) -> list[str]:
        """A mixture that has no interval, where the others have, cannot be one."""
        has_mixture = MIXTURE in self.fits and (
            self.options.get("n_boot") == 0 or self.fits[MIXTURE].bse.notna().all()
        )
        return [name for name in bracket_of(self.case, checks, has_mixture) if name in self.fits]

    @cached_property
    def seedless_members(self) -> list[Results]:
        """The members under the default seed, which settles any close call of the headline."""
        if self.options["seed"] == 0:
            return [self.fits[name] for name in self.in_bracket]
        return [self._fitted(name, self._makers[name], seed=0) for name in self.in_bracket]

    def _fitted(self, name: str, make: Maker, **other: Any) -> Results:
        if name == MIXTURE and not self._mixture_takes_inference:
            other["inference"] = "bootstrap"
        results: Results = make(self.design).fit(**self.options | other)
        return results

    def _fit(self, name: str, make: Maker) -> bool:
        try:
            self.fits[name], self._makers[name] = self._fitted(name, make), make
        except TransitionDiDError as refusal:
            self.refusals[name] = str(refusal)
            return False
        return True

    @property
    def _mixture_takes_inference(self) -> bool:
        is_jackknife = self.options.get("inference") == "jackknife"
        return is_jackknife and self.design.n_clusters <= _MOST_REFITS

    def _fit_without_types(self, selection: Selection) -> None:
        rule = RULE[self.case]
        if self.case == "no panel":
            self._fit(DID, TWFEDiD)
            self._fit(LOGIT, NonlinearDiD)
            if len(self.design.categories) > 2:  # With two, it repeats the logit.
                self._fit(CODID, CoDiD)  # OrdinalDiD is no member: codes need not mean an order.
            self._fit_from_the_other_base()
            return
        if HAZARD in rule:
            self._fit(HAZARD, HazardDiD)
        if MANY_LAGS in rule:
            self._fit_many_lags()
        if selection != "outcomes":
            if self.case != "one period":
                self._fit(GAP, LastingGapATT)
            self._fit(DID, TWFEDiD)
        if MANY_LAGS not in self.fits or self.fits[MANY_LAGS].model.lags > 1:
            self._fit(TI, TransitionIndependence)

    def is_impossible(self, name: str) -> bool:
        """Whether a model implies a share outside [0, 1]."""
        notes = self.fits[name].record.notes if name in self.fits else ()
        return any(note.cause == IMPOSSIBLE for note in notes)

    def _fit_from_the_other_base(self) -> None:
        """One round of a survey can be a noisy base, and pooling leans on older trends."""
        panel = self.design.panel
        if panel.most_periods_before == 1:
            return
        if panel.options.is_regression:
            self._fit(FROM_LAST, partial(TWFEDiD, base="last"))
        else:
            self._fit(POOLED, partial(TWFEDiD, base="pooled"))

    def _panel_to_match(self, name: str) -> Panel | None:
        """Without a regression's slopes; None if that is refused."""
        try:
            return without_slopes(self.design, "Matching").panel
        except TransitionDiDError as refusal:
            self.refusals[name] = str(refusal)
            return None

    def _fit_many_lags(self) -> None:
        """With as many lags as keep the treated matched, and can be balanced."""
        if (panel := self._panel_to_match(MANY_LAGS)) is None:
            return
        for lags in range(longest_history(panel.paths, panel.contrasts), 0, -1):
            if self._fit(MANY_LAGS, partial(TransitionIndependence, lags=lags)):
                self.refusals.pop(MANY_LAGS, None)
                return

    def _fit_mixture(self, is_wanted: bool) -> None:
        if (panel := self._panel_to_match(MIXTURE)) is None:
            return
        sizes = (len(panel.paths.rows), len(panel.categories), len(np.unique(panel.paths.cells)))
        if panel.most_periods_before == 1:
            return
        if not is_wanted:
            self.refusals[MIXTURE] = "It was skipped with mixture=False."
            return
        for (what, limit), size in zip(_MIXTURE_LIMITS.items(), sizes, strict=True):
            if size > limit:
                how = advice("models={'Types': td.MixtureTransitionATT}", "--models mixture")
                self.refusals[MIXTURE] = (
                    f"It would be slow with {size:,} {what}, and is skipped past {limit:,}. Ask "
                    f"for it with {how}."
                )
                return
        self._fit(MIXTURE, MODELS["mixture"].load())  # Only this loads numba.

    def _share_contrasts(self) -> None:
        """Otherwise the bracket's width would partly be a difference of samples."""
        covered = {name: estimated(fit.record) for name, fit in self.fits.items()}
        shared = set.intersection(*(covered[name] for name in self.in_bracket))
        unshared = set.union(*(covered[name] for name in self.in_bracket)) - shared
        if not shared or not unshared:
            return
        self.unshared = sorted(unshared)
        cohorts, panel = {contrast.cohort for contrast in shared}, self.design.panel
        kept = [
            c
            for c in panel.contrasts
            if c.whoever_controls in shared or (c.cohort in cohorts and not c.is_post)
        ]
        self.design = with_contrasts(self.design, kept)
        for name in [name for name in self.fits if covered[name] - shared]:
            self._fit(name, self._makers[name])


def estimated(record: FitRecord) -> set[Contrast]:
    """The treated cohort-periods that enter a fit's overall effect on every category."""
    sizes = np.broadcast_to(record.shares.sizes[..., 0], record.shares.observed.shape[:2])
    enters = np.asarray((sizes[:, list(record.reported.values())] > 0).all(axis=1))
    pairs = zip(record.contrasts, enters, strict=True)
    return {contrast.whoever_controls for contrast, does in pairs if does and contrast.is_post}


def _seedless_pvalue(results: Results) -> float:
    """The pre-test with analytic errors in the bootstrap's place, and its own fixed seed."""
    record, fit = results.record, results.analyses.fit
    assert fit is not None
    if not len(record.placebos):
        return np.nan
    if record.resampling.kind.is_random:
        placebos, sample = fit.placebos_alone(), fit.panel.sample
        try:
            (record,) = replayed_together([placebos.on(make_replicates(sample, "analytic", 0, 0))])
        except TransitionDiDError:  # The covariance is too large.
            fixed_draws = make_replicates(sample, "bootstrap", 999, 0)
            (record,) = replayed_together([placebos.on(fixed_draws)])
    record = replace(record, resampling=record.resampling._replace(seed=0))
    return record.placebo_test("").pvalue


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
