"""The results of the DiD family."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

from transition_did.common.checks import known_keywords, listing, show, unknown, whole
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.averages import Window
from transition_did.inference.estimates import Estimates, table_of
from transition_did.inference.pretest import Pretest
from transition_did.postestimation.catalogue import Request
from transition_did.results.base_results import Results
from transition_did.results.trend_bounds import TrendBounds


class DiDResults(Results):
    """The results of `NonlinearDiD`, `CoDiD`, `OrdinalDiD` and `CustomDiD`; see `TWFEResults`."""

    @known_keywords
    def bias_decomposition(self, lags: int | str = 1) -> Estimates:
        """Split this event study minus that of transition independence by history.

        Each term is a control trend times a gap in shares; ``to_frame()`` shows both, each
        averaged over any cohorts and cells. ``lags`` is the length of the history, an integer or
        ``"all"``.
        """
        estimates: Estimates = self.analyses.get(
            "bias_decomposition", whole("lags", lags, 1, "all")
        )
        return estimates

    @known_keywords
    def trend_bounds(
        self, m: float | Iterable[float] = (0.5, 1, 2), window: Window = None, alpha: float = 0.05
    ) -> TrendBounds:
        """Rambachan and Roth's relative-magnitudes bounds on the mean of the event study.

        Parameters
        ----------
        m
            In each period after the base, the gap between treated and controls may move by this
            multiple of its largest move before. One number, or several.
        window
            ``(first, last)`` event times: those before treatment show the moves, and the others
            are averaged.
        alpha
            One minus the level of the intervals.
        """
        return TrendBounds(self.record, m, window, alpha)

    @cached_property
    def _pretest(self) -> Pretest:
        title = "Pre-treatment differences in trends"
        return self.record.placebo_test("the trends are parallel before treatment", title)

    def _requests(self) -> Iterator[Request]:
        yield from super()._requests()
        yield ("bias_decomposition", 1)


class TWFEResults(DiDResults):
    """The results of `TWFEDiD`.

    ``params`` is the static coefficient, and ``aggregate("simple")`` the event-study average.
    """

    @cached_property
    def _headline(self) -> Estimates:
        return self.record.static_coefficient()

    def regression(self, category: str | None = None) -> Any:
        """The static regression of one category as a linearmodels ``PanelOLS`` fit.

        Its errors are analytic and clustered, with the small-sample factor and the degrees of
        freedom of fixest. A binary outcome needs no ``category``.
        """
        reported = self.record.reported
        if category is None and len(reported) > 1:
            raise TransitionDiDError(
                f"Name a category, as in regression({show(next(iter(reported)))}). Choose from: "
                f"{listing(reported)}."
            )
        name = next(iter(reported)) if category is None else str(category)
        if name not in reported:
            raise unknown("category", category, reported)
        return self.analyses.get("regression", name)

    def _tables(self, alpha: float) -> list[Any]:
        return [
            table_of(self._headline, alpha, "Static TWFE coefficient (params)"),
            table_of(self._overall, alpha, "ATT, overall (average of the event study)"),
        ]
