"""A study's answer and its reasons, as sentences. Each is computed from the fits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from transition_did.common.checks import count, show
from transition_did.design.sample.panel import Panel
from transition_did.fitting import averages
from transition_did.fitting.fit_record import FitRecord
from transition_did.inference.few_treated import why_no_placebos
from transition_did.results.base_results import Results, pretest_pvalue
from transition_did.studies.brackets import shared_bracket
from transition_did.studies.lineup import Lineup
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
    RULE,
    TI,
    bracket_of,
)
from transition_did.studies.text.study_text import UNITS, joined, plain_categories

MOST_NAMED = 4  # categories or subgroups in one sentence
_CLOSE = 0.1  # of an interval's margin: about as far as two seeds' 999 draws can differ
_MAY_BE_CLOSE = 0.3
_MAY_FAIL = (0.005, 0.2)  # the p-values that another seed could take past 0.05
_LABELS = {
    DID: "Parallel trends (DiD)",
    POOLED: "DiD from all earlier periods",
    FROM_LAST: "DiD from the last period",
    LOGIT: "Parallel log odds",
    CODID: "Parallel growth",
    HAZARD: "Proportional hazards",
    GAP: "Lasting gap",
    TI: "Matching on the last outcome",
}
_NO_ESTIMATE = {
    "absolute": "gives no estimate",
    "relative": "has no positive share to divide by; try scale='absolute'",
    "mean": "gives no estimate",
    "log_odds": "has a share that is not strictly between 0% and 100%; try scale='absolute'",
}
_REVERSALS = {
    "spells": "a regression counts every spell, and the other models the first",
    "first_switch": "these are effects of the first switch, whether it lasted or not",
    "censor": "a unit is followed only until its first spell ends",
}
_CASES = {
    "unknown": "Since it is unknown how the treated were picked",
    "outcomes": "Since the treated were picked for their outcomes",
    "groups": "Since the treated were picked for who or where they are",
    "happens once": "Since the outcome happens only once",
    "happens once, by outcomes": "Since the treated were picked for an outcome that happens once",
    "survivors": "Since the treated had to survive until treatment",
    "one period": "With only one period before treatment",
    "no panel": "Without a panel, nothing can be matched on past outcomes, so",
}


@dataclass(frozen=True)
class Findings:
    lineup: Lineup
    category: str  # the one that is explained; empty to treat all alike
    scale: averages.Scale
    description: pd.DataFrame

    @property
    def panel(self) -> Panel:
        return self.lineup.design.panel

    @cached_property
    def bracket(self) -> pd.DataFrame:
        return self.bracket_of(self.lineup.in_bracket)

    def bracket_of(self, members: list[str]) -> pd.DataFrame:
        return shared_bracket([self.lineup.fits[name].record for name in members], self.scale)

    @cached_property
    def names(self) -> dict[str, str]:
        """Each category in plain words and quotes."""
        record = self.lineup.fits[self.lineup.in_bracket[0]].record
        plain = plain_categories(record, self.scale)
        return {category: show(name) for category, name in plain.items()}

    @cached_property
    def labels(self) -> dict[str, str]:
        labels, fits = _LABELS | {MIXTURE: "Mixture", MANY_LAGS: _LABELS[TI]}, self.lineup.fits
        if self.panel.options.is_regression:
            labels[DID] = "Parallel trends (imputation)"
        if MIXTURE in fits and (types := fits[MIXTURE].record.types):
            labels[MIXTURE] = f"Mixture of {count(types.n_types, 'hidden type')}"
        if MANY_LAGS in fits and (lags := fits[MANY_LAGS].model.lags) > 1:
            is_cut = any(contrast.n_before < lags for contrast in fits[MANY_LAGS].record.contrasts)
            labels[MANY_LAGS] = f"Matching on {'up to' if is_cut else 'the last'} {lags} outcomes"
        return labels

    def named(self, members: list[str]) -> str:
        """Some models, within a sentence."""
        labels = [self.labels[name][0].lower() + self.labels[name][1:] for name in members]
        return joined(
            [
                f"the {label}" if name in (GAP, MIXTURE) else label
                for name, label in zip(members, labels, strict=True)
            ]
        )

    @property
    def unit(self) -> str:
        return UNITS[self.scale].after_a_number

    def span(self, category: str, low: float, high: float) -> str:
        unit = UNITS[self.scale]
        return unit.span(low, high, unit.digits_for(self.bracket.loc[category]))

    @cached_property
    def contested(self) -> str:
        """The category that is explained, or the headline's first, or the most disputed."""
        if self.category:
            return self.category
        if len(moved := self._signs[self._signs.abs() == 1]):
            return str(moved.idxmax())
        width = self.bracket["high"] - self.bracket["low"]
        size = self.bracket["high"].abs()
        disputed = width if width.max() > 0 else size
        return str(disputed.fillna(0).round(10).sort_index().idxmax())

    # The answer

    def answer(self) -> list[str]:
        claim = self._claim_of_one() if self.category else self._claim_of_all()
        if self._doubt:
            claim = f"{self._doubt}, so take this with doubt: {claim}"
        said = [f"{claim[0].upper()}{claim[1:]}."]
        if self.panel.reverses:
            reversal = self.panel.options.reversal
            said.append(f"The treatment switches off, and {_REVERSALS[reversal]} ({reversal!r}).")
        return said

    @cached_property
    def _signs(self) -> pd.Series:
        """By category, the largest effect first: 1 or -1 where the interval leaves out zero, 0
        where it holds zero, and NaN where it ends so near zero that the seed could decide.
        """
        own = clearance = _clearance(self.bracket)
        if (own.abs() < _MAY_BE_CLOSE).any():
            records = [fit.record for fit in self.lineup.seedless_members]
            clearance = _clearance(shared_bracket(records, self.scale))
        is_close = (clearance.abs() < _CLOSE) | ((clearance > 0) != (own > 0))
        signs = np.sign(self.bracket["low"]).where(own > 0, 0).mask(is_close)
        size = self.bracket[["low", "high"]].abs().sum(axis=1).round(10).sort_index()
        return signs[(-size).sort_values(kind="stable").index]

    def _size(self, category: str) -> str:
        low, high = sorted(self.bracket.loc[category, ["low", "high"]].abs())
        return self.span(category, low, high)

    def _claim_of_one(self) -> str:
        category, sign = self.category, self._signs[self.category]
        low, high, conf_low, conf_high = self.bracket.loc[category]
        share = f"the {self._quantity} of {self.names[category]} among the treated"
        estimates = f"{self.span(category, low, high)} {self.unit}"
        interval = f"95% interval {self.span(category, conf_low, conf_high)}"
        if np.isnan(low):
            why = _NO_ESTIMATE[self.scale]
            return f"the data cannot tell the effect on {share}, as some model {why}"
        if np.isnan(conf_low):
            return f"the models put the effect on {share} at {estimates}, {self._no_interval()}"
        put = f"the models put the effect at {estimates} ({interval})"
        if np.isnan(sign):
            return f"the sign of the effect on {share} is a close call; {put}"
        if not sign:
            return f"the data cannot tell the sign of the effect on {share}; {put}"
        verb = "raised" if sign > 0 else "lowered"
        settled = "" if self._doubt else ", if any model in the bracket is right"
        size = f"{self._size(category)} {self.unit}"
        return f"the treatment {verb} {share} by {size} ({interval}){settled}"

    def _no_interval(self) -> str:
        if self.lineup.options.get("n_boot") == 0:
            return "with no interval since no draws were asked for"
        members = self.lineup.in_bracket
        lacking = [name for name in members if self.lineup.fits[name].att.bse.isna().any()]
        if 0 < len(lacking) < len(members):
            return f"with no interval, since there is none for {self.named(lacking)}"
        if reason := why_no_placebos(self.panel.sample):
            why = reason.statement.removesuffix(".")
            return f"with no interval, since an arm has too few clusters; {why}"
        return "with no interval; inference='few_treated' gives one for a single treated place"

    def _claim_of_all(self) -> str:
        if self.bracket["conf_low"].isna().all():
            return f"the table gives the effect on each category, {self._no_interval()}"
        signs, parts = self._signs, []
        for sign, verb in ((1, "raised"), (-1, "lowered")):
            moved = list(signs.index[signs == sign])
            if len(moved) > MOST_NAMED:
                parts.append(f"{verb} the shares of {len(moved)} categories")
            elif moved:
                sizes = [f"{self.names[category]} by {self._size(category)}" for category in moved]
                unit = "" if any(self.unit in part for part in parts) else f" {self.unit}"
                parts.append(f"{verb} the share of {joined([sizes[0] + unit, *sizes[1:]])}")
        if (signs == 0).all():
            return "the data cannot tell the sign of the effect on any category's share"
        claims = [f"the treatment {', and '.join(parts)}"] if parts else []
        if parts and not self._doubt:
            claims[0] += ", if any model in the bracket is right"
        if signs.isna().any():
            claims.append(f"the sign is a close call for {self._listed(signs.isna(), 'and')}")
        if (signs == 0).any():
            claims.append(f"the data cannot tell the sign for {self._listed(signs == 0, 'or')}")
        return "; ".join(claims)

    def _listed(self, is_meant: pd.Series, last_word: str) -> str:
        names = sorted(self.names[category] for category in is_meant.index[is_meant])
        return f"{len(names)} categories" if len(names) > MOST_NAMED else joined(names, last_word)

    @property
    def _quantity(self) -> str:
        return "mean" if self.scale == "mean" else "share"

    def _all_fail(self, testable: list[Results]) -> bool:
        def largest_pvalue(fits: list[Results]) -> float:
            return float(np.max([pretest_pvalue(fit, self.category) for fit in fits]))

        pvalue = largest_pvalue(testable)
        if _MAY_FAIL[0] < pvalue < _MAY_FAIL[1]:
            seedless = [fit for fit in self.lineup.seedless_members if len(fit.record.placebos)]
            pvalue = largest_pvalue(seedless)
        return pvalue < 0.05

    @cached_property
    def _doubt(self) -> str:
        """What speaks against every member that the periods before treatment can test."""
        members = [self.lineup.fits[name] for name in self.lineup.in_bracket]
        testable = [fit for fit in members if len(fit.record.placebos)]
        if not self.lineup.has_pretests or not testable:
            return ""
        every = "model in the bracket" + ("" if testable == members else " that can be tested")
        if self._all_fail(testable):
            return f"Every {every} fails its pre-test on the periods before treatment"
        moved = self._signs.index[self._signs.abs() == 1]
        settled = [name for name in moved if self.category in ("", name)]
        larger = [self._placebos_are_larger(fit.record) for fit in testable]
        outdone = sorted(
            self.names[name] for name in settled if all(flags[name] for flags in larger)
        )
        if outdone:
            return (
                f"For {joined(outdone)}, every {every} finds a larger effect in some period before "
                "treatment than after it"
            )
        return ""

    def _placebos_are_larger(self, record: FitRecord) -> pd.Series:
        """By category: whether some placebo is larger than the overall effect."""
        by_time = averages.by_event_time(record.contrasts, record.placebos)
        placebos = record.effects(by_time, "", self.scale).params.abs()
        effect = record.aggregate("simple", scale=self.scale).params.abs()
        return placebos.groupby("category").max()[effect.index] > effect

    # Why the models disagree

    def reasons(self) -> list[str]:
        said = [self._choice(), self._inference(), *self._assumptions_in_brief()]
        return [*filter(None, said), *self._base_period()]

    def _inference(self) -> str:
        """Empty unless placebo clusters were chosen for the user."""
        fits, sample = self.lineup.fits.values(), self.panel.sample
        has_placebos = any(fit.record.resampling.kind.holds_treated_fixed for fit in fits)
        if not has_placebos or self.lineup.options.get("inference", "auto") != "auto":
            return ""
        n_treated = sample.clusters_on(self.panel.paths.is_treated)
        return (
            f"With only {count(n_treated, 'treated cluster')}, the models without types get their "
            "errors by letting each control cluster play the treated."
        )

    def _choice(self) -> str:
        lineup, left_out = self.lineup, []
        opening = _CASES[lineup.case] + ("" if lineup.case == "no panel" else ",")
        said = f"{opening} the bracket spans {self.named(lineup.in_bracket)}"
        fails = "fails its pre-test"
        has_own_test = self.category in self.panel.categories and len(self.panel.categories) > 2
        if has_own_test:  # The table shows that one.
            fails = "fails the joint pre-test of all categories"
        if GAP in RULE[lineup.case] and GAP in lineup.fits and GAP not in lineup.in_bracket:
            why = "implies an impossible share" if lineup.is_impossible(GAP) else fails
            left_out.append(f"the lasting gap {why}")
        if DID in lineup.pvalues and DID not in lineup.in_bracket:
            left_out.append(f"DiD {fails}")
        for name in bracket_of(lineup.case, lineup.checks, has_mixture=True):
            if name not in lineup.in_bracket:
                why = "has no interval" if name in lineup.fits else "is not fitted"
                left_out.append(f"{self.named([name])} {why}")
        said = f"{said}; {joined(left_out)}." if left_out else f"{said}."
        is_gap_out = GAP in RULE[lineup.case] and lineup.is_impossible(GAP)
        if is_gap_out and DID in lineup.in_bracket and lineup.is_impossible(DID):
            said += " DiD implies one too, but stays, as an end that need not itself be right."
        return said

    def _assumptions_in_brief(self) -> list[str]:
        fits = self.lineup.fits
        if self.lineup.case == "no panel":
            return ["Each model keeps the gap between treated and controls fixed on its own scale."]
        said = []
        if TI in fits or MANY_LAGS in fits:
            said.append("matching compares treated and controls with the same past")
        if MIXTURE in fits:
            said.append("the mixture does so within hidden types")
        if GAP in fits:
            said.append("the lasting gap adds a difference that never closes")
        if HAZARD in fits:
            said.append("proportional hazards keep the ratio of their risks")
        if DID in fits:
            whose = "their whole difference" if said else "the difference between the arms"
            if fits[DID].record.is_pooled:
                whose += ", as fitted to all the untreated rows"
            said.append(f"DiD keeps {whose}")
        sentence = "; ".join(said)
        return [f"{sentence[:1].upper()}{sentence[1:]}."]

    def _base_period(self) -> list[str]:
        category, frame = self.contested, self.description
        base = frame[frame["event_time"] == -1 - self.panel.options.anticipation]
        if self.scale == "mean":
            scores = self.lineup.fits[self.lineup.in_bracket[0]].record.scores
            numbers = {name: scores[k] for name, k in self.panel.reported.items()}
            parts = base["share"] * base["category"].map(numbers)
            shares = parts.groupby(base["arm"]).sum(min_count=1)
        else:
            shares = base[base["category"] == category].set_index("arm")["share"]
        side = ", eligible" if "treated" not in shares else ""
        treated, controls = shares[f"treated{side}"], shares[f"control{side}"]
        if np.isnan(treated + controls):
            return []
        digits, who = UNITS["absolute"].digits_for(shares), "eligible " if side else ""
        some_pool = any(self.lineup.fits[name].record.is_pooled for name in self.lineup.in_bracket)
        when = "the last untreated period" if some_pool else "the base period"
        if self.scale == "mean":
            return [
                f"In {when}, the mean was {treated:.2f} among the {who}treated and "
                f"{controls:.2f} among their {who}controls."
            ]
        return [
            f"In {when}, {self.names[category]} held {100 * treated:.{digits}f}% of the "
            f"{who}treated and {100 * controls:.{digits}f}% of their {who}controls."
        ]

    @property
    def n_used(self) -> list[int]:
        """Each member's number of treated units."""
        return [self.lineup.fits[name].record.counts.treated for name in self.lineup.in_bracket]


def _clearance(bracket: pd.DataFrame) -> pd.Series:
    """How far the interval stays from zero, over its margin. It is negative if it holds zero."""
    above = bracket["conf_low"] / (bracket["low"] - bracket["conf_low"])
    below = -bracket["conf_high"] / (bracket["conf_high"] - bracket["high"])
    return np.maximum(above, below)
