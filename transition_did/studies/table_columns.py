"""What goes into the columns of a comparison's table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import pandas as pd

from transition_did.common.notes import advice
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting import averages
from transition_did.fitting.fit_record import FitRecord
from transition_did.fitting.scales import OTHER_SCALES
from transition_did.inference.choice import kind_of
from transition_did.inference.estimates import Estimates
from transition_did.report.labels import Labels
from transition_did.results.base_results import Results, equality_pvalue, pretest_pvalue
from transition_did.studies.table_rows import (
    coefficients,
    is_pooled,
    specifications,
    static_notes,
)
from transition_did.studies.table_types import notes_on_likelihoods, without_rival_numbers

if TYPE_CHECKING:
    from transition_did.report.comparison_table import TableOptions
    from transition_did.report.summary import Summary
    from transition_did.results.type_results import MixtureResults


_NEARLY_NORMAL = 100  # degrees of freedom
_SPLIT = (
    "The treated units are split among the types by their probabilities. The other counts are "
    "those of the whole fit."
)
_BLENDED = "Lasting types read only the past of the treated, so their columns blend the types."


class Column(NamedTuple):
    record: FitRecord
    last_rows: dict[str, str]  # such as a test's name and p-value
    notes: list[str]
    remarks: tuple[str, ...] = ()  # that explain it, and are no warnings


def method_columns(fits: Mapping[str, Results]) -> dict[str, Column]:
    columns, shown = {}, [fit.record for fit in fits.values()]
    for name, fit in fits.items():
        pvalue = pretest_pvalue(fit)
        notes = without_rival_numbers(fit.record.notes, fit.record, shown)
        notes += fit.aggregate().parts.notes
        columns[name] = Column(fit.record, {"Pre-test p-value": pvalue_text(pvalue)}, notes)
    return columns


def subgroup_columns(
    fits: Mapping[str, Results], window: averages.Window, scale: averages.Scale
) -> dict[str, Column]:
    columns = {}
    for name, fit in fits.items():
        estimates, whole = fit.by_subgroup("simple", window, scale), fit.record
        test = {"Equal effects, p-value": pvalue_text(equality_pvalue(estimates))}
        notes = [*whole.notes, *estimates.parts.notes]
        for label, record in fit.analyses.subgroups(whole).items():
            columns[f"{name}, {whole.subgroup_name}={label}"] = Column(record, test, notes)
    return columns


def type_columns(
    fits: Mapping[str, Results], window: averages.Window, scale: averages.Scale, labels: Labels
) -> dict[str, Column]:
    """A fit without types keeps its one column."""
    shown = [fit.record for fit in fits.values()]
    if not any(record.types for record in shown):
        mixture = advice("a MixtureTransitionATT", "mixture to --models")
        raise TransitionDiDError(f"No fit has latent types. Add {mixture}.")
    columns: dict[str, Column] = {}
    for name, fit in fits.items():
        whole = fit.record
        if whole.types is None:
            columns |= method_columns({name: fit})
            continue
        estimates = cast("MixtureResults", fit).by_type("simple", window, scale)
        pvalue = pvalue_text(equality_pvalue(estimates, "type"))
        notes = [*without_rival_numbers(whole.notes, whole, shown), *estimates.parts.notes]
        remarks = (_SPLIT, _BLENDED) if whole.method.key == "lasting" else (_SPLIT,)
        for number, record in fit.analyses.types(whole).items():
            share = whole.types.shares["treated"][number]
            rows = {"Share of the treated": f"{share:.3f}", "Equal effects, p-value": pvalue}
            columns[f"{name}, {labels.of_type(number)}"] = Column(record, rows, notes, remarks)
    return columns


def side_by_side(
    columns: Mapping[str, Column],
    overall: Mapping[str, Estimates],
    layout: TableOptions,
    window: averages.Window,
    with_static: bool,
    with_warnings: bool,
    bracket: pd.DataFrame | None,
    scale: averages.Scale = "absolute",
    unit: str = "",
) -> Summary:
    """``window`` holds the event times to list, on this ``scale``; None lists none.

    ``unit`` names that of the effects, where the layout changes it.
    """
    from transition_did.report.comparison_table import comparison_summary

    records = {name: column.record for name, column in columns.items()}
    with_a_static = {name: r for name, r in records.items() if with_static and r.has_static}
    dynamic, baseline = {}, []
    for name, record in records.items():
        if window is not None:
            average = averages.event_study(record.contrasts, window, None)
            dynamic[name] = record.effects(average, "Event study", scale)
        baseline += [(name, category, share) for category, share in record.baseline.items()]
    methods = {record.resampling.method for record in records.values()}
    stated = specifications(records, with_static)
    some_pool = any(map(is_pooled, records.values()))
    of_scale = OTHER_SCALES[scale].title if scale in OTHER_SCALES else ""
    notes = static_notes(records) if with_static else []
    if not layout.is_compact:
        notes += dict.fromkeys(remark for column in columns.values() for remark in column.remarks)
        notes += notes_on_likelihoods(records.values())
    return comparison_summary(
        overall=tidy(overall),
        heading=f"Overall effect, in {unit}" if unit else _heading(overall),
        static=coefficients(with_a_static),
        dynamic=tidy(dynamic) if dynamic else None,
        bracket=bracket,
        baseline=pd.DataFrame(baseline, columns=["method", "category", "share"]),
        facts={
            name: _reference_law(overall[name]) | stated[name] | column.last_rows
            for name, column in columns.items()
        },
        inference=" or ".join(sorted(kind_of(method).label for method in methods)),
        explanations=_explanations(overall),
        warnings=_attributed({name: c.notes for name, c in columns.items() if with_warnings}),
        alerts=_attributed({name: list(record.alerts) for name, record in records.items()}),
        layout=layout,
        means=_means(records),
        base_period="their last untreated period" if some_pool else "the base period",
        unit=f"in {unit}" if unit else of_scale,
        notes=notes,
    )


def _means(records: Mapping[str, FitRecord]) -> pd.DataFrame | None:
    """None if all have one outcome. A fit that an early release saved has no means."""
    if len({record.outcome for record in records.values()}) == 1:
        return None
    rows = [
        (name, _outcome_name(record), category, record.means.get(category, np.nan))
        for name, record in records.items()
        for category in record.reported
    ]
    return pd.DataFrame(rows, columns=["method", "outcome", "category", "share"])


def _outcome_name(record: FitRecord) -> str:
    """A 0/1 outcome's is its category's, which the layout renames."""
    if record.outcome in record.reported:
        return record.outcome
    return record.outcome_label or record.outcome


def _explanations(overall: Mapping[str, Estimates]) -> list[str]:
    draws = [estimates.parts.draws for estimates in overall.values()]
    said = list(dict.fromkeys(sentence for part in draws for sentence in part.explanation))
    if said and any(part.kind.leaves_one_out for part in draws):
        said.append("Those shown are the overall effect's.")
    return said


def _reference_law(overall: Estimates) -> dict[str, str]:
    """The rows that lead from an error to its p-value, where the normal law would not."""
    draws = overall.parts.draws
    df, excess = draws.correction.df[0], draws.correction.excess[0]
    is_small = np.isfinite(draws.errors).any() and (df < _NEARLY_NORMAL or excess > 1.005)
    return {
        "Divisor of the error": f"{excess:.3f}" if is_small and draws.kind.leaves_one_out else "",
        "Degrees of freedom": f"{df:,.1f}".removesuffix(".0") if is_small else "",
    }


def _heading(overall: Mapping[str, Estimates]) -> str:
    titles = {estimates.parts.display.title for estimates in overall.values()}
    return " or ".join(sorted(titles)).replace("ATT, overall", "Overall ATT")


def tidy(estimates: Mapping[str, Estimates], alpha: float = 0.05) -> pd.DataFrame:
    frames = {name: part.to_frame(alpha) for name, part in estimates.items()}
    return pd.concat(frames, names=["method"]).reset_index(0).reset_index(drop=True)


def _attributed(notes: Mapping[str, list[str]]) -> list[str]:
    """Each note once, with the methods that it concerns unless it concerns all."""
    owners: dict[str, list[str]] = {}
    for name, of_method in notes.items():
        for note in dict.fromkeys(of_method):
            owners.setdefault(note, []).append(name)
    return [
        note if len(names) == len(notes) else f"{', '.join(names)}: {note}"
        for note, names in owners.items()
    ]


def pvalue_text(pvalue: float) -> str:
    if np.isnan(pvalue):
        return ""
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"
