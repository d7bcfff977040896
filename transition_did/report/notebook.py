"""How objects show in a notebook."""

from __future__ import annotations

from typing import Any


class ShownAsSummary:
    """The last value of a cell shows as the tables of its ``summary()``."""

    def summary(self) -> Any:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
