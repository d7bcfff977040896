"""The rows under a comparison's effects: the static regressions, and what each column is."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import pandas as pd

from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.fit_record import FitRecord
from transition_did.report.labels import GivenLabels, Labels
from transition_did.studies.table_types import facts_of_types

Records = Mapping[str, FitRecord]
_EFFECTS, _BEFORE = "Fixed effects", "Periods before treatment"
_STACKED = "Stacked regression"


def is_pooled(record: FitRecord) -> bool:
    """Whether it was fitted to all the untreated rows, and so has no base period."""
    return record.specification.get(_BEFORE) == "pooled"


def column_numbers(records: Records, holds: Callable[[FitRecord], object]) -> str:
    """Such as "(1), (3)"; empty if it holds for none."""
    return ", ".join(f"({i})" for i, record in enumerate(records.values(), 1) if holds(record))


def moderated_terms(record: FitRecord) -> list[str]:
    """The products of the treatment in the static regression."""
    if record.coefficients is None:
        return []
    return list(record.coefficients.parts.labels["term"].unique()[1:])


def labels_of(records: Records, given: GivenLabels) -> Labels:
    """A 0/1 outcome's one row is named after its variable label, if a file gave one."""
    fits = records.values()
    rows = (name for record in fits for name in (*record.reported, *moderated_terms(record)))
    known = list(dict.fromkeys(rows))
    n_types = max(record.types.n_types if record.types else 0 for record in fits)
    labels = Labels.of(given, known, n_types, is_strict=True)
    shown = {r.outcome: r.outcome_label for r in fits if r.outcome_label and r.outcome in known}
    shown |= labels.categories
    if len({shown.get(name, name) for name in known}) < len(known):
        raise TransitionDiDError("labels= gives two categories one name. Give each its own.")
    return labels._replace(categories=shown)


def coefficients(records: Records) -> dict[str, pd.DataFrame]:
    """By heading, the static coefficients. The treatment's own has an empty ``term``."""
    frames: dict[str, list[pd.DataFrame]] = {}
    for name, record in records.items():
        frame = record.static_coefficient().to_frame().assign(term="")
        if record.coefficients is not None:
            terms = record.coefficients.to_frame()
            frame = pd.concat([frame, terms[terms["term"].isin(moderated_terms(record))]])
        frames.setdefault(record.static_title, []).append(frame.assign(method=name))
    return {title: pd.concat(parts) for title, parts in frames.items()}


def static_notes(records: Records) -> list[str]:
    titles = {record.static_title for record in records.values() if record.has_static}
    if not titles:
        return []
    said = "The overall ATT averages the event study"
    if titles - {_STACKED}:
        said += "; the static TWFE coefficient is that of the regression on one treatment dummy"
    notes = [f"{said}."]
    if _STACKED in titles:
        notes.append(
            "The stacked regression sets each cohort against its own controls, in all periods "
            "after treatment against all before."
        )
    if any(map(moderated_terms, records.values())):
        notes.append(
            "Products with the treatment enter the static regression alone, whose first "
            "coefficient is then the effect where they are zero."
        )
    if numbers := column_numbers(records, _has_slopes_in_the_static_alone):
        notes.append(
            f"In {numbers}, only the static regression has the fixed effects, and slopes for any "
            "covariates."
        )
    return notes


def _has_slopes_in_the_static_alone(record: FitRecord) -> bool:
    return record.coefficients is not None and not is_pooled(record)


def specifications(records: Records, with_static: bool) -> dict[str, dict[str, str]]:
    """Where one column states its effects or its pooling, so do all to which they apply."""
    blank = {row: "" for record in records.values() for row in record.specification}
    stated = {name: _facts(record, blank) for name, record in records.items()}
    some_pool = any(map(is_pooled, records.values()))
    has_terms = any(record.coefficients is not None for record in records.values())
    for name, record in records.items():
        if is_pooled(record):
            continue
        if some_pool and record.reference is not None and record.method.key != "gap":
            stated[name][_BEFORE] = "last"
        is_regression = record.has_static and record.static_title != _STACKED
        if with_static and is_regression and (some_pool or has_terms):
            stated[name][_EFFECTS] = record.static_effects or "two-way"
    return stated


def _facts(record: FitRecord, blank: dict[str, str]) -> dict[str, str]:
    """``blank`` has every column's rows, so that one which this fit lacks keeps its place."""
    stated, counts = blank | record.specification, record.counts
    for name in ("Covariates", "Weights"):
        stated[name] = stated[name] or "none"
    return {
        "Assumption": record.method.brief,
        **stated,
        "Observations": f"{counts.rows:,}",
        "Units": f"{counts.units:,}" if counts.units < counts.rows else "",
        "Treated units used": f"{counts.treated:,}",
        "Effective controls": counts.effective_controls,
        "Clusters": f"{counts.clusters:,}",
        **facts_of_types(record.types),
    }
