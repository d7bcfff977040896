"""What the two models with latent types share."""

from __future__ import annotations

from abc import abstractmethod
from functools import partial

from transition_did.common.checks import listing, whole
from transition_did.common.limits import MAX_TYPES
from transition_did.common.parallel import Progress, Runner
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.replay import Fit, Setup
from transition_did.inference.choice import Seed, kind_of
from transition_did.inference.replicates import Inference
from transition_did.models.model import Model
from transition_did.models.panel_design import PanelDesign
from transition_did.postestimation import bias
from transition_did.results.type_results import MixtureResults
from transition_did.types import type_tables
from transition_did.types.likelihood.settings import Search, as_search
from transition_did.types.type_fit import fit_types
from transition_did.types.type_search import TypeSearch


def check_numbers_of_types(n_types: int | str, max_types: int) -> tuple[int | str, int]:
    n_types = whole("n_types", n_types, 1, "aic" if n_types == "aic" else "bic")
    max_types = whole("max_types", max_types, 1)
    for name, value in (("n_types", n_types), ("max_types", max_types)):
        if isinstance(value, int) and value > MAX_TYPES:
            raise TransitionDiDError(
                f"{name}={value} exceeds the limit of {MAX_TYPES} types. Use fewer."
            )
    return n_types, max_types


class LatentTypeModel(Model[MixtureResults]):
    _results_class = MixtureResults
    _analyses = {
        "bias_decomposition": bias.of_matching,
        "transition_matrices": type_tables.transition_matrices,
    }
    _presets: dict[str, Search]
    _is_strict = False

    def __init__(self, design: PanelDesign, n_types: int | str, max_types: int) -> None:
        super().__init__(design)
        self.n_types, self.max_types = check_numbers_of_types(n_types, max_types)
        if self.design.panel.paths.cells_vary:
            raise TransitionDiDError(
                "A model with latent types takes only cells that are fixed within a unit, but some "
                f"of {listing(self.design.panel.names.covariates)} vary. Leave out current(), so "
                "that they are read in the base period."
            )

    @abstractmethod
    def _search(self, setup: Setup, settings: Search) -> TypeSearch: ...

    def _estimate(self, setup: Setup, search: str | Search = "default") -> Fit:
        found = self._search(setup, as_search(search, self._presets))
        return fit_types(
            found, self.n_types, self.max_types, self._is_strict, self._presets["quick"]
        )

    def fit(
        self,
        n_boot: int = 999,
        seed: Seed = 0,
        n_jobs: int | None = -1,
        progress: Progress = "auto",
        search: str | Search = "default",
        *,
        inference: Inference = "auto",
    ) -> MixtureResults:
        """Search for the maximum likelihood, and estimate the effects with their errors.

        ``search`` is ``"quick"``, ``"default"``, ``"thorough"``, ``"paper"`` or a `Search`. The
        seed also drives the search. The rest is as in `TransitionIndependence.fit`.
        """
        if inference != "auto" and kind_of(inference).is_linear:
            raise TransitionDiDError(
                f"A model with types has no {inference} errors: its likelihood has several optima "
                "and probabilities at zero, so the estimate is no smooth function of the data. "
                "Use inference='bootstrap' or 'jackknife'."
            )
        searching = partial(self._estimate, search=search)
        return self._fit(searching, inference, n_boot, seed, Runner(n_jobs, progress))
