"""The warnings of a study's fits: which could change its conclusion, and in what order.

Every warning about a member of the bracket is on the study's screen, unless its topic is "lesser"
or `_is_lesser` has a reason. So a new warning needs no entry here.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from transition_did.common.checks import count, show
from transition_did.design.inclusion import INPUT
from transition_did.fitting.fit_record import FitRecord
from transition_did.postestimation.catalogue import subgroup_notes
from transition_did.results.base_results import Results
from transition_did.studies.findings import Findings
from transition_did.studies.lineup import estimated
from transition_did.studies.rule import DID, GAP, HAZARD, REJECTED

# Topics, the gravest first, each in brief. Three stand for the warnings whose topic is not here,
# which are given by their opening words.
_OF_DATA, _OF_MODEL, _OF_SUBGROUP = "the data", "a model", "a subgroup"
_RANKED = {
    "no error": "no standard error",
    "absorbing": "rows that stop at an event (see absorbing=)",
    "leavers": "early leavers counted as controls (see cohort())",
    "waves": "waves that differ",
    "dropout": "bias from dropping out beside absorbing=",
    "codes": "survey codes read as values (see missing_codes=)",
    "total": "a total read as a category",
    "weights": "suspect weights",
    _OF_DATA: "",
    "placebos": "placebo clusters unlike the treated",
    "few clusters": "few clusters",
    "survivors": "pre-tests that reject by construction",
    "happens once": "an outcome that is never or hardly ever left",
    "unshared": "cohorts or periods left out",
    "unshared in subgroups": "subgroups that cover different cohorts or periods",
    "lost units": "many treated units that enter no effect",
    "dropped": "many units left out",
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
    "types": "doubts about the hidden types",
    _OF_MODEL: "",
    "persistent": "a very persistent outcome",
    _OF_SUBGROUP: "",
}
_BRIEF = 60  # characters
_MOST_LOST = 0.1  # of an arm, past which the effect is that of another population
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


class _Warning(NamedTuple):
    text: str
    topic: str
    is_of_subgroup: bool = False


class _Speaker(NamedTuple):
    member: str
    is_of_subgroup: bool


def cautions(found: Findings) -> Cautions:
    lineup = found.lineup
    fits = lineup.fits | {f" {name}": fit for name, fit in lineup.others.items()}
    owners: dict[_Warning, list[str]] = {}
    for warnings_of in (_warnings_of, _warnings_of_subgroups):
        for name, fit in fits.items():
            for warning in dict.fromkeys(warnings_of(fit)):
                owners.setdefault(warning, []).append(name)

    of_study = {
        "unshared": _unshared(found),
        "unshared in subgroups": _unshared_in_subgroups(found),
        "lost units": _lost_units(found),
        "close call": _close_call(found),
    }
    ranked = {topic: [text] for topic, text in of_study.items() if text}
    others = []
    speakers = dict.fromkeys(ranked, _Speaker("the study", False))  # who first raised each topic
    for warning, names in owners.items():
        members = [name for name in names if name in lineup.in_bracket]
        is_shown = not (_is_lesser(found, warning, members) or _repeats(warning, members, speakers))
        if is_shown:
            speakers.setdefault(warning.topic, _Speaker(members[0], warning.is_of_subgroup))
            ranked.setdefault(_rank(found, warning), []).append(_worded(found, warning, members))
        if not is_shown or warning.topic in _WITHOUT_NUMBERS:
            who = "" if len(names) == len(fits) else _who(found, names)
            others.append(_in_plain_words(who + warning.text, found))

    texts, in_brief = [], []
    for topic, brief in _RANKED.items():
        for text in ranked.get(topic, []):
            texts.append(_in_plain_words(text, found))
            in_brief.append(brief or f'"{textwrap.shorten(texts[-1], _BRIEF, placeholder="...")}"')
    return Cautions(texts, in_brief, others)


def _warnings_of(fit: Results) -> Iterator[_Warning]:
    for note in [*fit.record.notes, *fit.att.parts.notes]:
        yield _Warning(note, getattr(note, "topic", ""))


def _warnings_of_subgroups(fit: Results) -> Iterator[_Warning]:
    for label, part in fit.analyses.answers.get(("subgroups",), {}).items():
        notes = part.notes if isinstance(part, FitRecord) else ()
        for text in subgroup_notes(fit.record, {label: part}):
            source = next((note for note in notes if text.endswith(note)), None)
            topic = getattr(source, "topic", "")
            if topic == "dropped":
                is_few = part.counts.treated < (1 - _MOST_LOST) * _n_treated_in(fit, label)
                topic = "lost units" if is_few else "lesser"
            yield _Warning(text, topic, is_of_subgroup=True)


def _n_treated_in(fit: Results, subgroup: str) -> int:
    panel = fit.model.design.panel
    paths, number = panel.paths, panel.subgroups.index(subgroup)
    return int(paths.units[paths.is_treated & paths.is_eligible & (paths.subgroup == number)].sum())


def _is_lesser(found: Findings, warning: _Warning, members: list[str]) -> bool:
    lineup = found.lineup
    if not members or warning.topic == "lesser":
        return True
    if warning.topic == "dropped":  # `_lost_units` counts those that a model leaves out.
        return not (warning.text in found.panel.notes and _many_are_dropped(found))
    if warning.topic == "happens once":  # Hazards allow for it, unless they warn of it too.
        return HAZARD in lineup.in_bracket and HAZARD not in members
    if warning.topic == "left out":  # `_unshared` says so for all models at once.
        return bool(lineup.unshared) and warning.text not in found.panel.notes
    return False


def _repeats(warning: _Warning, members: list[str], speakers: dict[str, _Speaker]) -> bool:
    """Whether another member, or the whole sample, has already raised the topic."""
    if warning.topic not in _RANKED or warning.topic not in speakers:
        return False
    first = speakers[warning.topic]
    return first.member not in members or first.is_of_subgroup != warning.is_of_subgroup


def _many_are_dropped(found: Findings) -> bool:
    """Of the treated, or of the never treated if they are wanted as controls."""
    flow = found.panel.flow
    treated_given, controls_given = flow.get("outside the window", flow[INPUT])
    treated_kept, controls_kept = list(flow.values())[-1]
    if treated_kept < (1 - _MOST_LOST) * treated_given:
        return True
    return "never treated" not in flow and controls_kept < (1 - _MOST_LOST) * controls_given


def _rank(found: Findings, warning: _Warning) -> str:
    if warning.is_of_subgroup:
        return _OF_SUBGROUP
    if warning.topic in _RANKED:
        return warning.topic
    return _OF_DATA if warning.text in found.panel.notes else _OF_MODEL


def _worded(found: Findings, warning: _Warning, members: list[str]) -> str:
    if warning.topic in _WITHOUT_NUMBERS:
        where = "In a subgroup: " if warning.is_of_subgroup else ""
        return where + _who(found, members) + _WITHOUT_NUMBERS[warning.topic]
    if len(members) == len(found.lineup.in_bracket):
        return warning.text
    return _who(found, members) + warning.text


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
        records = [subgroups.get(label) for subgroups in members]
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
