"""What all models share: construction from a formula, and the steps of a fit."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Generic, Literal, Self, TypeVar

from transition_did.common.checks import checks_keywords, unknown
from transition_did.common.notes import Notes, advice
from transition_did.common.parallel import Progress, Runner, one_pool
from transition_did.design.sample.panel import Panel
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.diagnostics import check_one_way
from transition_did.fitting.fit_record import Method
from transition_did.fitting.replay import Fit, Setup
from transition_did.inference.choice import Seed, make_replicates
from transition_did.inference.replicates import Inference
from transition_did.models.panel_design import PanelDesign, without_slopes
from transition_did.postestimation.catalogue import Analyses
from transition_did.results.base_results import Results

R = TypeVar("R", bound=Results)


@checks_keywords
class Model(ABC, Generic[R]):
    """The base of the models. A subclass gives `_method` and `_estimate`.

    Attributes
    ----------
    design : PanelDesign
        The panel that the model is fitted on.
    """

    _results_class: type[Any] = Results
    _analyses: Mapping[str, Callable[..., Any]] = {}  # those that hold for this model alone
    _needs_panel = True
    _takes_eligible = False
    _takes_slopes = False  # If not, it reads a regression's design as ``adjust="auto"`` would.
    _takes_placebos = False  # whether ``inference="auto"`` may choose placebo clusters
    _auto_controls: Literal["never treated", "not yet treated", "weighted"] = "never treated"
    _suits_one_way = False  # whether it is made for an outcome that happens once

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        checks_keywords(cls)

    def __init__(self, design: PanelDesign) -> None:
        if not isinstance(design, PanelDesign):
            raise TransitionDiDError(
                f"{type(self).__name__} takes a PanelDesign, not a {type(design).__name__}. "
                f"Use {type(self).__name__}.from_formula(formula, data)."
            )
        self.design = design if self._takes_slopes else without_slopes(design, type(self).__name__)
        self._panel = self._with_its_controls(self.design.panel)
        name, paths = type(self).__name__, self.design.panel.paths
        family = "TWFEDiD, NonlinearDiD, CoDiD, OrdinalDiD or CustomDiD"
        if self._needs_panel:
            paths.require_panel(name, advice(f"Use {family}.", "Use --models did,nonlinear,codid."))
        if not self._takes_eligible:
            remedy = advice(f"Use TransitionIndependence, {family}.", "Use ti or the DiD family.")
            paths.require_all_eligible(name, remedy)

    def _with_its_controls(self, panel: Panel) -> Panel:
        """Under ``control_group="auto"``, a design's own panel has the not yet treated."""
        if self._auto_controls == "never treated":
            return panel.for_trends
        return panel.for_transitions if self._auto_controls == "weighted" else panel

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> Self:
        """Build the design and the model at once. ``options`` are the keywords of both."""
        of_model = list(inspect.signature(cls.__init__).parameters)[2:]
        shared = list(inspect.signature(PanelDesign.from_formula).parameters)[2:]
        for name in options:
            if name not in of_model + shared:
                raise unknown("option", name, of_model + shared)
        chosen = {name: options.pop(name) for name in of_model if name in options}
        return cls(PanelDesign.from_formula(formula, data, **options), **chosen)

    @property
    def endog_names(self) -> str:
        """The outcome's name, as statsmodels' table makers expect."""
        return self.design.outcome

    @property
    def exog_names(self) -> list[str]:
        """The labels of ``params``, as statsmodels' table makers expect."""
        return list(self.design.panel.reported)

    @property
    @abstractmethod
    def _method(self) -> Method: ...

    @abstractmethod
    def _estimate(self, setup: Setup) -> Fit: ...

    def fit(
        self,
        n_boot: int = 999,
        seed: Seed = 0,
        n_jobs: int | None = -1,
        progress: Progress = "auto",
        *,
        inference: Inference = "auto",
    ) -> R:
        """Estimate the effects, with their errors.

        Parameters
        ----------
        n_boot
            The number of bootstrap draws; 0 gives point estimates only.
        seed
            An integer or a NumPy ``Generator``. Models fitted on one design with one integer
            share their draws.
        n_jobs
            The number of threads; -1 uses every core, and None one, unless
            ``joblib.parallel_config(n_jobs=...)`` says otherwise. It never changes the numbers.
        progress
            Whether to show a progress bar; ``"auto"`` shows one in a terminal or notebook.
        inference
            ``"bootstrap"``, ``"jackknife"``, ``"analytic"`` (the errors of R's did) or
            ``"few_treated"`` (from placebo clusters). ``"auto"`` is the bootstrap, or placebo
            clusters if one or two clusters are treated and the model and data allow them.
        """
        return self._fit(self._estimate, inference, n_boot, seed, Runner(n_jobs, progress))

    def _fit(
        self,
        estimate: Callable[[Setup], Fit],
        inference: str,
        n_boot: int,
        seed: Seed,
        runner: Runner,
    ) -> R:
        panel = self._panel
        replicates = make_replicates(panel.sample, inference, n_boot, seed, self._takes_placebos)
        notes = Notes(panel.notes, panel.remarks, panel.options.as_is)
        if not self._suits_one_way:
            check_one_way(panel, notes)
        try:
            with one_pool(), runner.bar("Fitting"):
                fit = estimate(Setup(self._method, panel, replicates, runner, notes))
                return self._results(fit, estimate)
        except MemoryError:
            cause, fewer = f"inference={replicates.method!r}", "lags, categories or covariate cells"
            if replicates.is_random:
                cause, fewer = f"{replicates.n:,} draws", f"draws, {fewer}"
            raise TransitionDiDError(
                f"The fit does not fit in memory with {len(panel.categories)} categories and "
                f"{cause}. Use fewer {fewer}."
            ) from None

    def _results(self, fit: Fit, refit: Callable[[Setup], Fit]) -> R:
        """``refit`` is kept, to be run on each subgroup."""
        results: R = self._results_class(
            self, fit.noted().record, Analyses(fit, refit, of_model=self._analyses)
        )
        if fit.panel.subgroups:  # The summary shows them, and a summary fits nothing.
            results.analyses.get("subgroups")
        if not fit.panel.is_made_up:
            for estimates in (results, results.att):
                estimates.conf_int()  # A missing error is warned of now, not at the first look.
        return results

    def __repr__(self) -> str:
        return f"<{self._method.title}: {self.design.formula!r}>"
