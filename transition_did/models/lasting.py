"""Lasting types: units differ by a fixed shift in their odds of each move."""

from __future__ import annotations

from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.fit_record import Method
from transition_did.fitting.replay import Fit, Setup
from transition_did.models.latent import LatentTypeModel
from transition_did.models.panel_design import PanelDesign
from transition_did.types.lasting_check import check_against_rivals
from transition_did.types.likelihood.settings import LASTING_PRESETS, Search
from transition_did.types.type_search import TraitSearch


class LastingTypesATT(LatentTypeModel):
    """Compare treated units with controls of the same lasting type and base-period outcome.

    A type shifts the odds of every move by the same amount in all periods, and treatment may
    depend on the type, the first outcome and the base-period outcome. Only untreated outcomes
    classify a unit. Each draw chooses again among the best optima and numbers of types, so the
    intervals allow for that choice.

    It errs badly when treatment depends on several recent outcomes, and warns when it lies
    outside the lasting gap and transition independence with many lags. Begin with `study`.

    Parameters
    ----------
    design
        The panel. Its covariate cells must be fixed within a unit.
    n_types
        The number of types, or ``"bic"`` to choose it.
    max_types
        The most types that ``"bic"`` tries.

    References
    ----------
    No paper has this model. It varies the mixture of
    Ahn and Kasahara, "Event-Study Designs for Discrete Outcomes with Latent Transition
    Heterogeneity".

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> model = td.LastingTypesATT.from_formula("lfs ~ treat | id + month", data, n_types=2)
    >>> model.fit(n_boot=0, search="quick").type_shares.shape
    (2, 2)
    """

    _presets = LASTING_PRESETS

    def __init__(self, design: PanelDesign, n_types: int | str = "bic", max_types: int = 8) -> None:
        super().__init__(design, n_types, max_types)
        if self.n_types == "aic":
            raise TransitionDiDError(
                "The draws of lasting types choose their number by BIC, so the fit must too. Pass "
                "n_types='bic', or a number."
            )

    @property
    def _method(self) -> Method:
        assumption = (
            "without treatment, the treated would move between states like controls with the same "
            "lasting type and last outcome"
        )
        return Method("lasting", "Lasting types", assumption, "Lasting types")

    def _estimate(self, setup: Setup, search: str | Search = "default") -> Fit:
        fit = super()._estimate(setup, search)
        check_against_rivals(fit)
        return fit

    def _search(self, setup: Setup, settings: Search) -> TraitSearch:
        return TraitSearch(setup, settings, lags=1)
