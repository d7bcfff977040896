"""Transition independence within latent types: a mixture of Markov chains."""

from __future__ import annotations

from typing import get_args

from transition_did.common.checks import as_lags, flag, one_of
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.fit_record import Method
from transition_did.fitting.replay import Setup
from transition_did.models.latent import LatentTypeModel
from transition_did.models.panel_design import PanelDesign
from transition_did.models.transition import Support, describe_matching
from transition_did.types.likelihood.settings import PRESETS, Search
from transition_did.types.type_search import ChainSearch


class MixtureTransitionATT(LatentTypeModel):
    """Compare treated units with controls of the same latent type and recent outcomes.

    Types are estimated from the whole outcome paths, as a mixture of Markov chains.

    Parameters
    ----------
    design
        The panel. Its covariate cells must be fixed within a unit.
    n_types
        The number of types, or ``"bic"`` or ``"aic"`` to choose it.
    max_types
        The most types that a criterion tries.
    lags
        The order of the chains, and the length of a history.
    support
        As in `TransitionIndependence`.
    pool_cohorts
        Whether the treated of all cohorts share their transitions in each period, but for the move
        into their first treated one. False gives each cohort its own, as in the paper.
    membership
        Whether any balanced covariates also shift the odds of each type. Without that, balancing
        within types is biased if they predict the type.

    References
    ----------
    Ahn and Kasahara, "Event-Study Designs for Discrete Outcomes with Latent Transition
    Heterogeneity".

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> model = td.MixtureTransitionATT.from_formula("lfs ~ treat | id + month", data, max_types=3)
    >>> model.fit(n_boot=0, search="quick").n_types
    2
    """

    _presets = PRESETS
    _auto_controls = "weighted"

    def __init__(
        self,
        design: PanelDesign,
        n_types: int | str = "bic",
        max_types: int = 12,
        lags: int = 1,
        support: Support = "trim",
        *,
        pool_cohorts: bool = True,
        membership: bool = True,
    ) -> None:
        super().__init__(design, n_types, max_types)
        self.lags = as_lags(lags)
        if isinstance(self.lags, str):
            raise TransitionDiDError(
                f"The mixture cannot take lags={lags!r}: its types are told apart by the periods "
                "that a history leaves over. Give a number, such as lags=1."
            )
        self.support = one_of("support", support, get_args(Support))
        self.pool_cohorts = flag("pool_cohorts", pool_cohorts)
        self.membership = flag("membership", membership)

        self._is_strict = self.support == "raise"
        if self.lags >= len(self.design.periods):
            raise TransitionDiDError(
                f"lags={lags} leaves no transition in {len(self.design.periods)} periods. Use "
                "fewer."
            )

    @property
    def _method(self) -> Method:
        assumption = describe_matching(self.lags, "latent type and ")
        title = "Transition independence within latent types"
        return Method("mixture", title, assumption, "Within types")

    def _search(self, setup: Setup, settings: Search) -> ChainSearch:
        return ChainSearch(
            setup,
            settings,
            self.lags,
            pool_cohorts=self.pool_cohorts and len(setup.panel.cohorts) > 1,
            has_membership=self.membership and bool(setup.panel.column_names),
        )
