"""The columns of a comparison's table: each one's effects and tests, and the names in it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, cast

import pandas as pd

from transition_did.common.checks import Window
from transition_did.common.notes import NUMBER_OF_TYPES, Note, advice
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.averages import Scale
from transition_did.fitting.fit_record import FitRecord, Types
from transition_did.inference.estimates import Estimates, equality_pvalue, of_category
from transition_did.report import text
from transition_did.report.labels import GivenLabels, Labels
from transition_did.report.text import type_name
from transition_did.results.base_results import Results, pretest_pvalue

if TYPE_CHECKING:
    from transition_did.results.type_results import MixtureResults

_VARIABLE = re.compile(r"(?<![\w.])[^\W\d][\w.]*+(?!\()|(?<=`)[^`]+(?=`)")  # not a function
_JOINT = "Each pre-test here is joint over all categories."
_SPLIT = (
    "The treated units are split among the types by their probabilities. The other counts are "
    "those of the whole fit."
)
_BLENDED = "Lasting types read only the past of the treated, so their columns blend the types."
_SEE_THE_COLUMNS = Note(
    "Each interval holds the number of types fixed. The columns show how the effect moves with it."
)


@dataclass(frozen=True)
class Layout:
    """What the user chose. `Comparison.summary` describes most of it."""

    category: str | None = None
    by_period: bool = False
    pre_periods: bool = False
    stars: bool = False
    digits: int = 4
    static: bool = True
    warnings: bool = True
    compact: bool = False
    truth: Mapping[str, float] | pd.Series | None = None
    names: Mapping[str, str] = field(default_factory=dict)  # of categories, terms and variables
    window: Window = None
    scale: Scale = "absolute"
    factor: int = 1  # 100 for percentage points or percent
    unit: str = ""  # of the effects, if a study names it

    def name(self, category: str) -> str:
        return self.names.get(category, category)

    def term(self, term: str, product_sign: str = "") -> str:
        """A term of the formula under its own new name, or else with those of its variables."""
        if term in self.names:
            return self.names[term]
        factors = term.split(product_sign, 1) if product_sign else [term]
        named = (_VARIABLE.sub(lambda found: self.name(found[0]), factor) for factor in factors)
        return " \N{MULTIPLICATION SIGN} ".join(named)

    def number(self, value: float) -> str:
        return text.number(self.factor * value, self.digits)


class Column(NamedTuple):
    record: FitRecord
    overall: Estimates
    last_rows: dict[str, str]  # such as a test's name and p-value
    warnings: list[Note]
    remarks: tuple[str, ...] = ()  # that explain it

    @classmethod
    def of(
        cls, record: FitRecord, layout: Layout, last_rows: dict[str, str], warnings: Iterable[Note]
    ) -> Column:
        overall = record.aggregate("simple", layout.window, layout.scale)
        return cls(record, overall, last_rows, list(warnings))


def method_columns(fits: Mapping[str, Results], layout: Layout) -> dict[str, Column]:
    columns, shown = {}, [fit.record for fit in fits.values()]
    for name, fit in fits.items():
        category = str(layout.category) if layout.category in fit.record.categories else ""
        pvalue = text.pvalue(pretest_pvalue(fit, category))
        is_joint = pvalue and not category and len(fit.record.categories) > 2
        warnings = without_rival_numbers(fit.record.notes, fit.record, shown)
        warnings += fit.aggregate("simple", layout.window, layout.scale).parts.notes
        column = Column.of(fit.record, layout, {"Pre-test p-value": pvalue}, warnings)
        columns[name] = column._replace(remarks=(_JOINT,) if is_joint else ())
    return columns


def subgroup_columns(fits: Mapping[str, Results], layout: Layout) -> dict[str, Column]:
    columns = {}
    for name, fit in fits.items():
        estimates, whole = fit.by_subgroup("simple", layout.window, layout.scale), fit.record
        test = _equality_test(estimates, "subgroup", layout.category)
        subgroups = fit.analyses.subgroups(whole)
        of_all = set.intersection(*(set(record.notes) for record in subgroups.values()))
        warnings = [n if n in of_all else n.about("Whole sample") for n in whole.notes]
        warnings += estimates.parts.notes
        for label, record in subgroups.items():
            heading = f"{name}, {layout.term(whole.subgroup_name)}={label}"
            columns[heading] = Column.of(record, layout, test, warnings)
    return columns


def type_columns(fits: Mapping[str, Results], layout: Layout, labels: Labels) -> dict[str, Column]:
    """Each fit's own column, with the tests, and after it one for each of its types."""
    if not any(fit.record.types for fit in fits.values()):
        mixture = advice("a MixtureTransitionATT", "mixture to --models")
        raise TransitionDiDError(f"No fit has latent types. Add {mixture}.")
    columns = {}
    for name, whole in method_columns(fits, layout).items():
        columns[name], types = whole, whole.record.types
        if types is None or types.n_types == 1:
            continue
        fit = cast("MixtureResults", fits[name])
        estimates = fit.by_type("simple", layout.window, layout.scale)
        blended = [_BLENDED] if whole.record.method.key == "lasting" else []
        columns[name] = whole._replace(
            last_rows=whole.last_rows | _equality_test(estimates, "type", layout.category),
            warnings=[*whole.warnings, *estimates.parts.notes],
            remarks=(*whole.remarks, _SPLIT, *blended),
        )
        for number, record in fit.analyses.types(whole.record).items():
            share = {"Share of the treated": f"{types.shares['treated'][number]:.3f}"}
            columns[f"{name}, {labels.of_type(number)}"] = Column.of(record, layout, share, ())
    return columns


def _equality_test(groups: Estimates, label: str, category: str | None) -> dict[str, str]:
    if category is not None:
        groups = of_category(groups, category)
    return {"Equal effects, p-value": text.pvalue(equality_pvalue(groups, label))}


def tidy(estimates: Mapping[str, Estimates], alpha: float = 0.05) -> pd.DataFrame:
    frames = {name: part.to_frame(alpha) for name, part in estimates.items()}
    return pd.concat(frames, names=["method"]).reset_index(0).reset_index(drop=True)


def _terms_and_variables(record: FitRecord) -> list[str]:
    named = record.terms
    terms = [record.outcome, record.subgroup_name, *record.moderators(), *named.covariates]
    terms += [*named.effects, *named.static_effects, named.weights, named.cluster]
    return [*filter(None, terms), *_VARIABLE.findall(" ".join(terms))]


def labels_in(
    record: FitRecord, labels: Mapping[str, str], with_variables: bool = False
) -> dict[str, str]:
    """Those of some labels that name a category or a type of this fit, or perhaps a variable."""
    n_types = record.types.n_types if record.types else 0
    known = [*record.reported, *map(type_name, range(1, n_types + 1))]
    known += _terms_and_variables(record) if with_variables else []
    return {old: new for old, new in labels.items() if old in known}


def labels_of(records: Iterable[FitRecord], given: GivenLabels, scale: Scale) -> Labels:
    """A 0/1 outcome's one row is named after its variable label, if a file gave one."""
    fits = list(records)
    categories = {name: name for record in fits for name in record.reported}
    others = [name for record in fits for name in _terms_and_variables(record)]
    others += ["mean"] if scale == "mean" else []
    n_types = max(record.types.n_types if record.types else 0 for record in fits)
    labels = Labels.of(given, [*categories, *others], n_types, is_strict=True)
    shown = {
        r.outcome: r.outcome_label for r in fits if r.outcome_label and r.outcome in categories
    }
    shown |= labels.categories
    if len({shown.get(name, name) for name in categories}) < len(categories):
        raise TransitionDiDError("labels= gives two categories one name. Give each its own.")
    return labels._replace(categories=shown)


def facts_of_types(types: Types | None) -> dict[str, str]:
    """A fit without types has the same rows, empty, so that they keep their place."""
    rows = ("Types", "Types chosen by", "Lags", "Log-likelihood", "BIC")
    if types is None:
        return dict.fromkeys(rows, "")
    chosen = types.selection[types.selection["selected"]].iloc[0]
    criterion = types.criterion.upper() if types.by_bic else ""
    llf, bic = (f"{chosen[name]:,.0f}" for name in ("llf", "bic"))
    values = (str(types.n_types), criterion, str(types.lags or ""), llf, bic)
    return dict(zip(rows, values, strict=True))


def notes_on_likelihoods(records: Iterable[FitRecord]) -> list[str]:
    kinds = {(r.method.key, r.outcome, r.counts.rows, r.terms.weights) for r in records if r.types}
    if len(kinds) < 2:
        return []
    return [
        "Log-likelihoods and BIC compare only fits of one model to the same outcome, rows and "
        "weights."
    ]


def without_rival_numbers(
    notes: Iterable[Note], record: FitRecord, shown: Collection[FitRecord]
) -> list[Note]:
    """A fit's own search for more types yields to a column that has more."""
    has_column = record.types is not None and any(
        other.types
        and (other.method.key, other.outcome) == (record.method.key, record.outcome)
        and other.types.n_types > record.types.n_types
        and other.types.lags == record.types.lags
        for other in shown
    )
    return [_SEE_THE_COLUMNS if has_column and n.cause == NUMBER_OF_TYPES else n for n in notes]
