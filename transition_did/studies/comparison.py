"""Several fitted models side by side."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from transition_did.common.checks import Window, known_keywords, listing, show, unknown, whole
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting import averages
from transition_did.fitting.averages import Kind, Scale
from transition_did.fitting.fit_record import FitRecord, stack
from transition_did.fitting.shared_draws import have_same_units, on_one_sample, replayed_together
from transition_did.inference.estimates import Estimates
from transition_did.report import figures
from transition_did.report.labels import GivenLabels, choose
from transition_did.report.tables.summary import ShownAsSummary, Summary
from transition_did.report.text import renamed
from transition_did.results.base_results import Results, stored_name
from transition_did.results.saving import archive
from transition_did.studies.differences import check_alike, difference, not_shared
from transition_did.studies.tables.table_columns import (
    Layout,
    labels_of,
    method_columns,
    subgroup_columns,
    tidy,
    type_columns,
)
from transition_did.studies.tables.table_rows import ComparisonTable

_SHORT_NAMES = {
    "did": "DiD",
    "codid": "CoDiD",
    "ti": "TI",
    "gap": "Lasting gap",
    "mixture": "Mixture",
    "hazard": "Hazard DiD",
}


@known_keywords
def compare(results: Mapping[str, Results] | Sequence[Results]) -> Comparison:
    """Set fitted models side by side, in a dictionary whose keys head the columns, or a list.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> design = td.PanelDesign.from_formula("lfs ~ treat | id + month", data)
    >>> fits = {"DiD": td.TWFEDiD(design).fit(99), "TI": td.TransitionIndependence(design).fit(99)}
    >>> "toprule" in td.compare(fits).summary(stars=True).as_latex()
    True
    """
    return Comparison(results)


class Comparison(ShownAsSummary):
    """Fitted models side by side. Build one with `compare`."""

    _stored_shared: dict[str, FitRecord] | str | None = None  # of a loaded one; text is a refusal
    _spanned: Sequence[str] = ()  # the fits in a study's bracket; otherwise it spans all
    _scale: Scale = "absolute"  # of a study's bracket

    def __init__(self, results: Mapping[str, Results] | Sequence[Results]) -> None:
        usage = "as in td.compare({'DiD': did.fit(), 'TI': ti.fit()})"
        if isinstance(results, list | tuple):
            results = _named(results)
        if not isinstance(results, Mapping) or not results:
            raise TransitionDiDError(f"compare takes a list or dictionary of results, {usage}.")
        for name, fit in results.items():
            if not isinstance(fit, Results):
                raise TransitionDiDError(
                    f"{show(name)} is a {type(fit).__name__}, not a fitted model. Fit it, {usage}."
                )
        self._results = {str(name): fit for name, fit in results.items()}
        if len(self._results) < len(results):
            raise TransitionDiDError(f"Two of the names {listing(results)} read alike. Rename one.")
        self._records = {name: fit.record for name, fit in self._results.items()}

    @property
    def fits(self) -> dict[str, Results]:
        """The results, by name."""
        return dict(self._results)

    def to_frame(
        self,
        kind: Kind = "simple",
        alpha: float = 0.05,
        *,
        window: Window = None,
        scale: Scale = "absolute",
    ) -> pd.DataFrame:
        """The effects of every ``method`` in one tidy frame, aggregated as in `aggregate`.

        For `TWFEDiD` these are event-study averages, so that the methods are comparable.
        """
        parts = {name: fit.aggregate(kind, window, scale) for name, fit in self._results.items()}
        return tidy(parts, alpha)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The overall effects of `to_frame`, and the ``estimand`` that they are."""
        return self.to_frame("simple", alpha).assign(estimand="att")

    def bracket(self, alpha: float = 0.05, *, scale: Scale | None = None) -> pd.DataFrame:
        """By category, the lowest and highest overall estimate, and the span of the intervals.

        From ``conf_low`` to ``conf_high`` covers the effect if any one model's assumption holds.
        It claims no more than that. An estimate or interval that is missing leaves it missing.
        """
        if len({(r.outcome, *sorted(r.reported)) for r in self._records.values()}) > 1:
            raise TransitionDiDError(
                "The fits have different outcomes, so no bracket spans them. Compare fits of one."
            )
        frame = self.to_frame("simple", alpha, scale=scale or self._scale)
        return span_of(frame[frame["method"].isin(self._spanned or self._results)])

    def summary(
        self,
        *,
        category: str | None = None,
        by_period: bool = False,
        stars: bool = False,
        digits: int = 4,
        static: bool = True,
        warnings: bool = True,
        truth: Mapping[str, float] | pd.Series | None = None,
        labels: GivenLabels = None,
        pre_periods: bool = False,
        bracket: bool = False,
        by_subgroup: bool = False,
        compact: bool = False,
        window: Window = None,
        scale: Scale = "absolute",
        by_type: bool = False,
    ) -> Summary:
        """A table with the methods in columns.

        It has ``as_text()``, ``as_latex(caption, label)``, ``as_html()``, ``as_markdown()``,
        ``as_csv()`` and ``to_docx(path)``.

        Parameters
        ----------
        category
            Show this category alone, with its own pre-test and test of equal effects.
        by_period
            Add the effects by event time, in one table for each category.
        stars
            Mark p-values below 0.1, 0.05 and 0.01.
        digits
            The number of decimals.
        static
            Show the static coefficients of `TWFEDiD` below the overall effects.
        warnings
            Repeat the fits' warnings under the table.
        truth
            The true overall effects by category, for simulated data.
        labels
            Names to show in place of categories, types (``"type 1"``), variables, fixed effects or
            whole terms (``"treat:age"``).
        pre_periods
            As ``by_period``, with the periods before treatment too.
        bracket
            Add the `bracket`.
        by_subgroup
            Give each method a column for each subgroup of its design's ``by``.
        compact
            Show only the effects and the number of observations.
        window, scale
            As in `Results.aggregate`, for the overall effects.
        by_type
            After each mixture, add a column for each of its types.
        """
        if bracket and (by_subgroup or by_type):
            parts = "subgroups" if by_subgroup else "types"
            raise TransitionDiDError(f"A bracket spans methods, not {parts}. Ask for one of them.")
        if by_subgroup and by_type:
            raise TransitionDiDError("Each subgroup has its own types. Ask for one table of each.")
        is_plain = window is None and scale == "absolute"
        if (bracket and window is not None) or (not is_plain and truth is not None):
            raise TransitionDiDError(
                "A bracket concerns the effect over all periods, and the truth its plain value. "
                "Ask for them without window=, and for the truth without scale= too."
            )
        names = labels_of(self._records.values(), labels, scale)
        layout = Layout(
            category=None if category is None else str(category),
            by_period=by_period,
            pre_periods=pre_periods,
            stars=stars,
            digits=whole("digits", digits),
            static=static,
            warnings=warnings,
            compact=compact,
            truth=truth,
            names=names.categories,
            window=window,
            scale=scale,
        )
        if by_type:
            columns = type_columns(self._results, layout, names)
        elif by_subgroup:
            columns = subgroup_columns(self._results, layout)
        else:
            columns = method_columns(self._results, layout)
        table = ComparisonTable(columns, layout)
        summary = table.summary(self.bracket(scale=scale) if bracket else None, self._spanned)
        if by_type and names.types and summary.warnings:
            summary.notes.append(names.key)
        return summary

    def _style(self, ax: Any, alpha: float = 0.05, **more: Any) -> Any:
        looks = {name: record.method.key for name, record in self._records.items()}
        outcomes = {record.outcome_label for record in self._records.values()}
        outcome = outcomes.pop() if len(outcomes) == 1 else ""
        has_errors = any(record.resampling.n for record in self._records.values())
        return figures.Style(ax, alpha, looks=looks, outcome=outcome, has_errors=has_errors, **more)

    def plot(
        self,
        category: str | None = None,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        small_multiples: bool = False,
        bracket: bool = False,
        labels: GivenLabels = None,
        scale: Scale | None = None,
    ) -> figures.Figure:
        """Draw the methods' event studies together, with pointwise intervals.

        ``small_multiples`` gives each method a panel, which is clearer with five or more.
        ``bracket`` shades the `bracket`. ``labels`` and ``scale`` are as in `summary`; a study's
        comparison has the study's scale.
        """
        scale = scale or self._scale
        studies = {name: fit.event_study(scale=scale) for name, fit in self._results.items()}
        frame = tidy(studies, alpha)
        quantity = next(iter(studies.values())).parts.display.quantity
        names = labels_of(self._records.values(), labels, scale).categories
        span = self.bracket(alpha, scale=scale).rename(names) if bracket else None
        style = self._style(
            ax, alpha, small_multiples=small_multiples, bracket=span, quantity=quantity
        )
        return figures.effects(renamed(choose(frame, category), names), style)

    def plot_counterfactuals(
        self,
        category: str | None = None,
        ax: Any = None,
        *,
        labels: GivenLabels = None,
    ) -> figures.Figure:
        """Draw the treated's observed shares, and each method's shares without treatment."""
        frame = tidy({name: fit.counterfactual() for name, fit in self._results.items()})
        names = labels_of(self._records.values(), labels, self._scale)
        frame = names.in_frame(choose(frame, category))
        return figures.counterfactuals(frame, self._style(ax))

    def differences(
        self, reference: str, kind: Kind = "simple", *, window: Window = None
    ) -> Estimates:
        """Every other method's effects minus those of ``reference``, from their shared draws.

        The fits need the same units, weights and clusters, but may differ in their covariates.
        """
        reference = str(reference)
        if reference not in self._records:
            raise unknown("method", reference, self._records)
        if len(self._records) == 1:
            raise TransitionDiDError("There is only one method. Compare at least two.")
        others = dict(self._on_shared_draws)
        if reference not in others or len(others) == 1:
            raise not_shared(
                reference, next(n for n in self._records if n != reference), "different inference"
            )
        chosen = others.pop(reference)
        gaps = {
            name: difference(record.aggregate(kind, window), chosen.aggregate(kind, window))
            for name, record in others.items()
        }
        title = f"Difference from {reference}, {averages.SUFFIXES[kind]}"
        return stack(
            gaps,
            "method",
            chosen.display(
                title, model="", quantity=f"Difference from {reference}", estimand="difference"
            ),
            at=0,
        )

    def save(self, path: str | os.PathLike[str], *, unit_data: bool = False) -> None:
        """Write a file that `load` opens. It holds the fits as `Results.save` does, and the draws
        of their differences.
        """
        self._save(path, unit_data, "Comparison", spanned=list(self._spanned), scale=self._scale)

    def _save(self, path: str | os.PathLike[str], unit_data: bool, kind: str, **more: Any) -> None:
        shared: dict[str, FitRecord] | str
        try:
            shared = self._on_shared_draws
        except TransitionDiDError as refusal:
            shared = str(refusal)
        fits = {
            name: (stored_name(fit), fit._saved_parts(unit_data))  # noqa: SLF001
            for name, fit in self._results.items()
        }
        named = {unit for fit in self._results.values() for unit in fit.analyses.named}
        archive.write(path, kind, {"fits": fits, "shared": shared, **more}, named)

    @cached_property
    def _on_shared_draws(self) -> dict[str, FitRecord]:
        """The records, replayed together if their columns do not match yet."""
        if isinstance(self._stored_shared, str):
            raise TransitionDiDError(self._stored_shared)
        if self._stored_shared is not None:
            return self._stored_shared
        records = dict(self._records)
        if self._spanned:  # A study's mixture takes the bootstrap where the others do not.
            methods = [record.resampling.method for record in records.values()]
            usual = next((method for method in methods if method != "bootstrap"), "bootstrap")
            records = {
                name: record
                for name, record in records.items()
                if record.resampling.method == usual
            }
        (first, base), *others = records.items()
        for name, record in others:
            check_alike(name, record, first, base)
        fingerprints = {record.resampling.fingerprint for record in records.values()}
        if len(fingerprints) == 1 and "" not in fingerprints:
            return records
        fits = [fit for name in records if (fit := self._results[name].analyses.fit)]
        if len(fits) < len(records):
            raise TransitionDiDError(
                "The fits do not share their draws, and a saved fit cannot draw again. They have "
                "different samples, covariates, weights or clusters, or analytic errors. Save the "
                "comparison instead: its differences are stored."
            )
        for name, fit in zip(records, fits, strict=True):
            if not have_same_units(fit.panel, fits[0].panel):
                raise not_shared(name, first, "different samples, weights or clusters")
        return dict(zip(records, replayed_together(on_one_sample(fits)), strict=True))


def span_of(frame: pd.DataFrame) -> pd.DataFrame:
    """By category, the extremes of several methods' estimates and intervals."""
    groups = frame.groupby("category", sort=False)

    def extreme(column: str, choose: Any) -> pd.Series:
        return groups[column].apply(lambda values: choose(values.to_numpy()))

    return pd.DataFrame(
        {
            "low": extreme("estimate", np.min),
            "high": extreme("estimate", np.max),
            "conf_low": extreme("conf_low", np.min),
            "conf_high": extreme("conf_high", np.max),
        }
    )


def _named(fits: Sequence[Any]) -> dict[str, Any]:
    """Each fit under its model's short name, with its position if the name is shared."""
    methods = [fit.record.method if isinstance(fit, Results) else None for fit in fits]
    names = [_SHORT_NAMES.get(method.key, method.title) if method else "Item" for method in methods]
    numbered = [f"{name} {i}" if names.count(name) > 1 else name for i, name in enumerate(names, 1)]
    return dict(zip(numbered, fits, strict=True))
