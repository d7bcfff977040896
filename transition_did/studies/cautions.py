"""The warnings of a study's fits: which could change its conclusion, and in what order."""

from __future__ import annotations

from typing import NamedTuple

from transition_did.common.checks import count, show
from transition_did.fitting.fit_record import FitRecord
from transition_did.postestimation.catalogue import subgroup_notes
from transition_did.studies.findings import Findings
from transition_did.studies.lineup import estimated
from transition_did.studies.rule import DID, GAP, HAZARD, REJECTED

# The topics of the warnings that could change a conclusion, the gravest first, each in brief.
_RANKED = {
    "no error": "no standard error",
    "absorbing": "rows that stop at an event (see absorbing=)",
    "dropout": "bias from dropping out beside absorbing=",
    "codes": "survey codes read as values (see missing_codes=)",
    "total": "a total read as a category",
    "weights": "suspect weights",
    "few clusters": "few clusters",
    "survivors": "pre-tests that reject by construction",
    "happens once": "an outcome that is never or hardly ever left",
    "unshared": "cohorts or periods left out",
    "unshared in subgroups": "subgroups that cover different cohorts or periods",
    "lost units": "many treated units that enter no effect",
    "close call": "a close call for the bracket",
    "places": "places that miss periods",
    "censored": "selection by censoring",
    "moving covariate": "a covariate that treatment may move",
    "pooled controls": "pooled control cohorts",
    "few events": "few events",
    "left out": "cohorts or periods without an estimate",
    "unchecked gap": "a lasting gap that nothing checks",
    "changing gap": "a lasting gap that changes",
    "impossible": "a model that implies shares outside 0% to 100%",
    "impossible gap": "an impossible lasting gap",
    "few controls": "few effective controls",
    "forced": "shares forced to 0 or 1",
    "not conditional": "log odds that ignore the covariates",
    "number of types": "an effect that moves with the number of types",
    "moves with lags": "an effect that moves with the lags",
    "persistent": "a very persistent outcome",
}
_MOST_LOST = 0.1  # of the treated, past which the effect is that of another population
_CLOSE = 3  # the factor within which a p-value is near its threshold
# These quote shares. A study has one unit, so it says them without their numbers.
_WITHOUT_NUMBERS = {
    "impossible": "It implies a share below 0% or above 100% without treatment.",
    "number of types": "Its effect leaves its own interval when more types are allowed.",
    "moves with lags": "Its effect leaves its own interval when it matches on other outcomes.",
}


class Cautions(NamedTuple):
    ranked: list[str]
    in_brief: list[str]
    others: list[str]


def cautions(found: Findings) -> Cautions:
    lineup = found.lineup
    owners: dict[str, list[str]] = {}
    for name, fit in [*lineup.fits.items(), *((f" {n}", fit) for n, fit in lineup.others.items())]:
        of_parts = subgroup_notes(fit.record, fit.analyses.answers.get(("subgroups",), {}))
        for note in [*fit.record.notes, *fit.att.parts.notes, *of_parts]:
            owners.setdefault(note, []).append(name)

    by_topic = {
        "unshared": _unshared(found),
        "unshared in subgroups": _unshared_in_subgroups(found),
        "lost units": _lost_units(found),
        "close call": _close_call(found),
    }
    ranked, others = {topic: [text] for topic, text in by_topic.items() if text}, []
    for note, names in owners.items():
        topic, members = getattr(note, "topic", ""), [n for n in names if n in lineup.in_bracket]
        is_new = topic not in ranked or note in found.panel.notes
        is_new &= not (topic == "left out" and lineup.unshared)
        is_new &= not (topic == "happens once" and HAZARD in lineup.in_bracket)
        if members and topic in _RANKED and is_new:
            who = (
                ""
                if len(members) == len(lineup.in_bracket) and topic not in _WITHOUT_NUMBERS
                else _who(found, members)
            )
            ranked.setdefault(topic, []).append(who + _WITHOUT_NUMBERS.get(topic, note))
            if topic not in _WITHOUT_NUMBERS:
                continue
        is_of_all = len(names) == len(lineup.fits) + len(lineup.others)
        others.append(note if is_of_all else _who(found, names) + note)

    in_order = [(topic, text) for topic in _RANKED for text in ranked.get(topic, [])]
    texts = [_in_plain_words(text, found) for _, text in in_order]
    return Cautions(
        texts,
        [_RANKED[topic] for topic, _ in in_order],
        [_in_plain_words(text, found) for text in others],
    )


def _who(found: Findings, names: list[str]) -> str:
    return "; ".join(found.labels.get(name, name.strip()) for name in names) + ": "


def _in_plain_words(text: str, found: Findings) -> str:
    for category, name in found.names.items():
        text = text.replace(show(category), name)
    return str(text)


def _unshared(found: Findings) -> str:
    unshared, panel = found.lineup.unshared, found.panel
    if not unshared:
        return ""
    return (
        f"All models leave out {count(len(unshared), 'cohort-period')} that some model in the "
        f"bracket cannot estimate, first {panel.contrast_label(unshared[0])}."
    )


def _unshared_in_subgroups(found: Findings) -> str:
    """A subgroup's bracket leaves out what some member cannot estimate within it."""
    if not found.panel.subgroups:
        return ""
    members = [
        found.lineup.fits[name].analyses.get("subgroups") for name in found.lineup.in_bracket
    ]
    for label in members[0]:
        records = [own.get(label) for own in members]
        covered = [estimated(record) for record in records if isinstance(record, FitRecord)]
        if covered and (lost := sorted(set.union(*covered) - set.intersection(*covered))):
            return (
                f"The bracket for {found.panel.options.by_name} = {label} leaves out "
                f"{count(len(lost), 'cohort-period')} that some model cannot estimate there, first "
                f"{found.panel.contrast_label(lost[0])}. The subgroups may differ for that reason."
            )
    return ""


def _lost_units(found: Findings) -> str:
    n_treated, fewest = found.panel.n_treated_in_data, min(found.n_used)
    if fewest >= (1 - _MOST_LOST) * n_treated:
        return ""
    who = "Every model in the bracket"
    if fewest < max(found.n_used):
        who = found.labels[found.lineup.in_bracket[found.n_used.index(fewest)]]
    return (
        f"{who} uses only {fewest:,} of the {n_treated:,} treated in the data, and the effect on "
        "the others may differ."
    )


def _close_call(found: Findings) -> str:
    """What the bracket would be if a pre-test near its threshold had gone the other way."""
    lineup, checks, category = found.lineup, found.lineup.checks, found.contested
    other_way = {
        GAP: checks._replace(gap_fails=lineup.gap_is_impossible or not checks.gap_fails),
        DID: checks._replace(did_is_steady=not checks.did_is_steady),
    }
    said = []
    for name, pvalue in lineup.pvalues.items():
        members = lineup.members(other_way[name])
        if (
            REJECTED / _CLOSE < pvalue < REJECTED * _CLOSE
            and members
            and members != lineup.in_bracket
        ):
            low, high, *interval = found.bracket_of(members).loc[category]
            side = "in" if name in lineup.in_bracket else "out"
            other = found.span(category, low, high)
            if interval_text := found.span(category, *interval):
                other += f" (95% interval {interval_text})"
            said.append(
                f"The test that keeps {found.named([name])} {side} is a close call: without "
                f"bootstrap noise, p = {pvalue:.3f} against {REJECTED}. Otherwise the bracket for "
                f"{found.names[category]} would be {other}."
            )
    return " ".join(said)
