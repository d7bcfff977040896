"""The results of the models with latent types: the types, their effects, how firm the fit is."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from transition_did.common.checks import Window, whole
from transition_did.common.limits import MAX_TYPES
from transition_did.common.notes import Note
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.averages import Kind, Scale
from transition_did.fitting.fit_record import FitRecord, stack
from transition_did.inference.estimates import Estimates
from transition_did.postestimation import flows
from transition_did.postestimation.catalogue import Analyses, Request
from transition_did.report import figures
from transition_did.report.labels import GivenLabels, Labels
from transition_did.report.tables.summary import types_table
from transition_did.report.tables.table import Row
from transition_did.results.base_results import KINDS, check_kind
from transition_did.results.summaries import Screen
from transition_did.results.transition_results import TransitionResults
from transition_did.types import goodness
from transition_did.types.optimum_checks import NEAR_BEST, near_best
from transition_did.types.type_description import with_covariates
from transition_did.types.typed_fit import TypedFit


class MixtureResults(TransitionResults):
    """The results of `MixtureTransitionATT` and `LastingTypesATT`.

    Types are numbered from 1, by rising share.

    Attributes
    ----------
    n_types : int
        The number of types.
    llf, aic, bic : float
        The log-likelihood and the information criteria. BIC counts units, not rows.
    df_model : int
        The number of free parameters.
    entropy : float
        How sharply the units are classified, from 0 to 1.
    converged : bool
        Whether the best run met the tolerance before its step limit.
    selection : DataFrame
        The fit for each number of types that was tried.
    optima : DataFrame
        The best distinct optima found for ``n_types``, with the overall effects at each.
    """

    def __init__(self, model: Any, record: FitRecord, analyses: Analyses) -> None:
        super().__init__(model, record, analyses)
        assert record.types is not None
        self._types = record.types
        self._fit = cast(TypedFit | None, analyses.fit)  # A saved fit has none.
        self.n_types, self.entropy = record.types.n_types, record.types.entropy
        self.selection = record.types.selection.copy()
        self.optima = record.types.optima.copy()
        best = self.selection[self.selection["selected"]].iloc[0]
        self.llf, self.aic, self.bic = (float(best[name]) for name in ("llf", "aic", "bic"))
        self.df_model, self.converged = int(best["df_model"]), bool(best["converged"])

    @property
    def type_shares(self) -> pd.DataFrame:
        """The share of each type in the ``population`` and among the ``treated``."""
        return self._types.shares.copy()

    @property
    def posterior(self) -> pd.DataFrame:
        """Each unit's probability of each type, given all that the likelihood reads of it."""
        return self.analyses.get("posterior")

    def by_type(
        self, kind: Kind = "dynamic", window: Window = None, scale: Scale = "absolute"
    ) -> Estimates:
        """The effect on the treated of each type (the LTATTs), aggregated as in `aggregate`.

        `LastingTypesATT` types the treated by their past alone. So there it is the effect on the
        treated weighted by their probability of the type, which blends the types' own effects.
        """
        estimates: Estimates = self.analyses.get("by_type", check_kind(kind))
        if window is None and scale == "absolute":
            return estimates
        records = self.analyses.types(self.record)
        title = self.record.by_type_title
        parts = {j: part.aggregate(kind, window, scale, title) for j, part in records.items()}
        display = parts[1].parts.display
        notes = (*estimates.parts.display.notes, *display.notes)
        return stack(parts, "type", replace(display, notes=notes), at=2)

    def describe_types(self, covariates: pd.DataFrame | None = None) -> Estimates:
        """Who the types are, by ``quantity`` and ``type``.

        The quantities are each type's share, its time in each state and rate of switching while
        untreated, and the mean of each of the design's covariates. All are weighted by the type
        probabilities, which blends the types when the `entropy` is low.

        Parameters
        ----------
        covariates
            Further columns to describe, in a frame indexed by unit. Their errors hold the types
            fixed.
        """
        described: Estimates = self.analyses.get("describe_types")
        if covariates is None:
            return described
        if self._fit is None:
            raise TransitionDiDError(
                "Further covariates need the units, which a saved fit does not hold. Fit the model "
                "again."
            )
        return with_covariates(described, self._fit, covariates)

    def membership(self) -> Estimates:
        """With ``membership=True``: each covariate's slope in a type's log odds against type 1."""
        return self.analyses.get("membership")

    def goodness_of_fit(self) -> Estimates:
        """Where the controls end up, less where the model says, by their first outcome.

        The rows are ``origin``, ``destination`` and ``horizon``. ``to_frame()`` also has the
        ``observed`` and ``implied`` shares, and ``plot()`` draws both. The band covers all rows
        at once, and leaves out zero somewhere exactly when the summary's test of the fit rejects.
        """
        return self.analyses.get("goodness_of_fit")

    def by_n_types(self, max_types: int | None = None) -> Estimates:
        """The overall ATT with one type, two types and so on, on shared draws.

        By default it runs as far as BIC tried, or two past a given ``n_types``. Numbers of types
        that the fit did not try are searched for now.
        """
        most = None if max_types is None else min(whole("max_types", max_types, 1), MAX_TYPES)
        return self.analyses.get("by_n_types", most)

    def transition_matrices(self) -> pd.DataFrame:
        """The fitted transition probabilities, with the destinations in columns.

        The index is (type, arm, period, origin), with the cell after the arm if there are
        cells. An origin in which a type has no units is left out. Lasting types have only the
        untreated arm.
        """
        return self.analyses.get("transition_matrices")

    def selection_stability(self, n_boot: int = 500) -> float:
        """The share of bootstrap draws in which the criterion chooses ``n_types`` again."""
        return float(self.analyses.get("selection_stability", whole("n_boot", n_boot, 2)))

    def plot_selection(self, ax: Any = None) -> figures.Figure:
        """Draw BIC, or AIC if that chose, against the number of types."""
        return figures.selection(
            self._types.selection, self._types.criterion, self._types.by_bic, ax
        )

    def plot_types(self, ax: Any = None, *, labels: GivenLabels = None) -> figures.Figure:
        """Draw each type's shares without treatment, beside its likeliest untreated paths.

        The paths are those of the fitted matrices, in the largest covariate cell. ``labels``
        gives names to categories and types.
        """
        shares, paths = map(self.analyses.get, ("shares_by_type", "likeliest_paths"))
        names = Labels.for_frame(labels, shares)
        return figures.types(names.in_frame(shares), names.in_frame(paths), "Period", ax)

    def plot_transition_matrices(
        self, ax: Any = None, *, labels: GivenLabels = None
    ) -> figures.Figure:
        """Draw each type's transition matrices, averaged over periods."""
        frame = self.analyses.get("pooled_matrices")
        return figures.matrices(Labels.for_frame(labels, frame).in_frame(frame), ax)

    def _fill(self, screen: Screen) -> None:
        super()._fill(screen)
        if self._tests_its_fit:
            with suppress(TransitionDiDError):  # Lasting types, for one, have no such test.
                screen.notes.append(goodness.verdict(self.goodness_of_fit()))
        if self.n_types > 1:
            self._add_types(screen)
        if screen.is_full:
            self._add_path(screen)

    @property
    def _tests_its_fit(self) -> bool:
        is_known = ("goodness_of_fit",) in self.analyses.answers
        return is_known or (self._fit is not None and goodness.is_quick_to_test(self._fit))

    def _needs_em(self, *request: Any) -> bool:
        """Whether an analysis's errors would take EM. A summary fits nothing."""
        return request not in self.analyses.answers and (
            self._fit is None or self._fit.labelled.refits
        )

    def _add_types(self, screen: Screen) -> None:
        if self._fit is not None and self._needs_em("by_type", "simple"):
            effects = screen.chosen(flows.type_effects(self._fit.without_draws(), "simple"))
            screen.notes.append(Note("", remedy="by_type() gives errors for the types' effects."))
        else:
            effects = screen.chosen(self.by_type("simple"))
            screen.add_equality_test(effects, "type", "by type")
        parts = effects.parts
        has_errors = parts.draws.n_replicates > 0
        table = types_table(parts.display.title, effects.to_frame(), "category", has_errors)
        shares = ["share of the treated"]
        for share in self._types.shares["treated"]:
            shares += [f"{share:.1%}", *[""] * has_errors]
        table.sections = [[Row(shares), *table.rows]]
        screen.leading.append(table)
        screen.warnings += parts.notes

        if self._needs_em("describe_types"):
            screen.add_frame("Type shares", self.type_shares.reset_index())
        elif screen.is_full:
            screen.add(self.describe_types(), is_leading=False)
        near = f"ATT at the optima within {NEAR_BEST:g} points of the best"
        screen.add_frame(near, near_best(self._types))

    def _add_path(self, screen: Screen) -> None:
        types, title = self._types, "ATT by number of types"
        assert types.path is not None
        path = types.path.set_index("n_types").filter(regex="^att_").T
        searched = {1} if types.is_quick else {1, self.n_types}
        quick = set(path) - searched if types.is_path_quick else set()
        path.columns = [f"{n} (quick)" if n in quick else str(n) for n in path]
        if quick:
            title += "; quick searches are rough"
        if types.path_treated not in (0, self.record.counts.treated):
            title += f", for the {types.path_treated:,} treated whose types can be estimated"
        path = path.rename(index=lambda name: name.removeprefix("att_"))
        screen.add_frame(title, path.reset_index(names="category"))

    def _needed(self) -> Iterator[Request]:
        yield from super()._needed()
        yield ("by_type", "simple")
        if self._tests_its_fit:
            yield ("goodness_of_fit",)

    def _requests(self) -> Iterator[Request]:
        yield from super()._requests()
        yield from [
            ("pooled_matrices",),
            ("types",),
            ("describe_types",),
            ("membership",),
            ("goodness_of_fit",),
            ("shares_by_type",),
            ("likeliest_paths",),
        ]
        yield from (("by_type", kind) for kind in KINDS)
        yield from (("flows", True, kind) for kind in KINDS)
