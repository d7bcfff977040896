"""All that opens the files of earlier releases."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from transition_did.common.notes import as_note
from transition_did.design.time.calendar import as_number
from transition_did.fitting.fit_record import FitRecord, Terms
from transition_did.inference.draws import ScoreDraws
from transition_did.inference.estimates import Estimates
from transition_did.inference.pretest import from_t_ratios
from transition_did.postestimation.catalogue import Request


def as_of_today(tag: str, parts: dict[str, Any]) -> dict[str, Any]:
    """The stored fields of one record, where those before version 5 had another form."""
    if tag in ("findings", "display") and "notes" in parts:
        parts["notes"] = tuple(map(as_note, parts["notes"]))
    if tag == "types":  # A summary makes this sentence from the stored goodness of fit.
        parts.pop("misfit", None)
    if tag == "findings" and "terms" not in parts:
        stated = parts["specification"]
        parts["terms"] = Terms(
            covariates=_listed_terms(stated.get("Covariates", "")),
            effects=_listed_terms(stated.get("Fixed effects", "")),
            static_effects=_listed_terms(parts.pop("static_effects", "")),
            weights=stated.get("Weights", "").partition(" (")[0],
            cluster=stated.get("Cluster variable", ""),
        )
        parts["is_regression"] = parts.get("coefficients") is not None
    return parts


def _listed_terms(stated: str) -> tuple[str, ...]:
    """The terms of a list such as "age, I(x in (1, 2))". A comma within a term divides nothing."""
    terms: list[str] = []
    for piece in filter(None, stated.split(", ")):
        if terms and (terms[-1].count("(") > terms[-1].count(")") or terms[-1].count("`") % 2):
            terms[-1] += f", {piece}"
        else:
            terms.append(piece)
    return tuple(terms)


def add_joint_tests(answers: dict[Request, Any], record: FitRecord) -> None:
    """Before version 5 the misfit had no test, and before 4 the transitions' lacked its df."""
    misfit = answers.get(("goodness_of_fit",))
    if isinstance(misfit, Estimates) and not isinstance(misfit.parts.draws, ScoreDraws):
        parts = misfit.parts
        tested = from_t_ratios(parts.draws)
        answers["goodness_of_fit",] = Estimates(parts.labels, tested, parts.display)

    differences = answers.get(("transition_differences",))
    if not isinstance(differences, Estimates):
        return
    parts, draws = differences.parts, differences.parts.draws
    if isinstance(draws, ScoreDraws) and not len(draws.t_df):
        df = record.correction(record.average("simple")).df[0]
        draws = replace(draws, t_errors=draws.errors, t_df=np.full(len(draws.values), df))
        answers["transition_differences",] = Estimates(parts.labels, draws, parts.display)


def with_later_fields(record: FitRecord, answers: dict[Request, Any]) -> FitRecord:
    """Fill in the fields that earlier versions held elsewhere, some only in a summary's rows."""
    stated, facts = record.specification, record.facts
    later: dict[str, Any] = {"is_pooled": stated.get("Periods before treatment") == "pooled"}
    if types := record.types:
        path = answers.get(("type_path",)) if types.path is None else types.path
        later["types"] = types._replace(path=path, is_quick="Search" in stated)
    counts = record.counts._replace(effective_controls=facts.get("Effective controls", ""))
    if counts.clusters >= counts.units:
        counts = counts._replace(lone_clusters=counts.clusters)
    if "Design" not in stated:  # Every version but the first states it.
        last = 0 if record.reference is None else -1
        later["placebos"] = np.flatnonzero([c.period <= c.base + last for c in record.contrasts])
    if stated.get("Adjustment") == "balancing" or stated.get("Triple differences"):
        later["is_stacked"] = record.static is not None
    if event := facts.get("Category of the event"):
        later["event"] = record.categories.index(event)
    numbers = [as_number(category) for category in record.categories]
    if not record.scores and None not in numbers:
        later["scores"] = tuple(numbers)
    return replace(record, counts=counts, **later)
