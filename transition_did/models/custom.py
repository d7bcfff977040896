"""A DiD with the user's own rule, and the checks of that rule."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.checks import show
from transition_did.estimators.tally import did_rules
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.replay import Fit, Setup
from transition_did.models.did import ParallelTrendsModel
from transition_did.models.panel_design import PanelDesign
from transition_did.results.did_results import DiDResults


class CustomDiD(ParallelTrendsModel[DiDResults]):
    """A DiD of your own, from a rule that gives the treated's shares without treatment.

    Parameters
    ----------
    design
        The panel.
    rule
        ``rule(treated_base, control_base, control_now)``. The three are arrays of shares with the
        axes (comparisons, categories, draws), and the result must have that shape too. Where it
        is not finite, the comparison counts as one without support.
    name
        The model's name in summaries and tables.

    References
    ----------
    The rule is yours. The cohorts are compared and averaged as in Callaway and Sant'Anna (2021),
    "Difference-in-Differences with Multiple Time Periods".

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> design = td.PanelDesign.from_formula("lfs ~ treat | id + month", data)
    >>> td.CustomDiD(design, lambda own, base, now: own * now / base, "Proportional DiD")
    <Proportional DiD: 'lfs ~ treat | id + month'>
    """

    def __init__(self, design: PanelDesign, rule: did_rules.Rule, name: str = "Custom DiD") -> None:
        super().__init__(design)
        if not callable(rule):
            raise TransitionDiDError(
                f"rule must be a function of treated_base, control_base and control_now, not "
                f"{show(rule)}."
            )
        self.rule, self.name = rule, str(name)
        self._rule = _CheckedRule(rule)
        self._title = self._brief = self.name
        self._assumption = f"without treatment, the treated's shares would follow {self.name}"

    def _estimate(self, setup: Setup) -> Fit:
        if setup.replicates.is_linear and not self._takes_placebos:
            raise TransitionDiDError(
                f"inference={setup.replicates.method!r} needs a smooth rule, and this one moves in "
                "steps, as when it rounds. Take the rounding out, or use inference='bootstrap'."
            )
        return super()._estimate(setup)

    @cached_property
    def _takes_placebos(self) -> bool:  # type: ignore[override]
        return _is_smooth(self._rule, len(self.design.categories))


def _is_smooth(rule: did_rules.Rule, n_categories: int) -> bool:
    """Its slopes along a small step and a much smaller one must agree, at most of some shares."""
    rng = np.random.default_rng(0)
    shares, others = rng.dirichlet(np.full(n_categories, 20), (2, 3, 32))[..., None]
    small, tiny = (
        (rule(*(shares + h * (others - shares))) - rule(*shares)) / h for h in (1e-3, 1e-6)
    )
    return bool(np.mean(np.abs(small - tiny) > 0.01 * np.abs(small) + 1e-6) <= 0.5)


@dataclass(frozen=True)
class _CheckedRule:
    rule: did_rules.Rule

    def __call__(self, *shares: Array) -> Array:
        result = self._apply(shares)
        if result.shape[2] > 1:
            alone = self._apply(tuple(share[:, :, :1] for share in shares))
            self._check_same(result[:, :, :1], alone)
        elif len(result) > 1:
            self._check_same(result[:1], self._apply(tuple(share[:1] for share in shares)))
        return result

    def _check_same(self, together: Array, alone: Array) -> None:
        if not np.allclose(together, alone, equal_nan=True):
            raise TransitionDiDError(
                "The rule mixes different comparisons or draws. Its arrays have the axes "
                "(comparisons, categories, draws): sum over categories with "
                "x.sum(axis=1, keepdims=True)."
            )

    def _apply(self, shares: tuple[Array, ...]) -> Array:
        try:
            with np.errstate(all="ignore"):  # The rule gets copies, which it is free to change.
                result = np.asarray(self.rule(*(share.copy() for share in shares)), dtype=float)
            if result.shape != shares[0].shape:
                raise ValueError(f"it gave the shape {result.shape} for {shares[0].shape}")
        except (TypeError, ValueError) as error:
            raise TransitionDiDError(
                f"The rule failed: {error}. It must take three arrays (comparisons, categories, "
                "draws) and return one of that shape, so use NumPy's functions in it."
            ) from error
        return result
