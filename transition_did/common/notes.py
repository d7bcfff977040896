"""Warnings that point at the user's own line, and are kept for summaries."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from transition_did.exceptions import DataWarning, TransitionDiDWarning

_IS_QUIET = ContextVar("is_quiet", default=False)
_IS_COMMAND = ContextVar("is_command", default=False)


def advice(python: str, command: str) -> str:
    """The part of a message that differs between Python and the command line."""
    return command if _IS_COMMAND.get() else python


@contextmanager
def for_the_command() -> Iterator[None]:
    token = _IS_COMMAND.set(True)
    try:
        yield
    finally:
        _IS_COMMAND.reset(token)


@contextmanager
def quiet() -> Iterator[None]:
    """Keep warnings without giving them. Other threads, and Python's filters, are untouched."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside the package, and its stack level as seen by our caller."""
    frame, level = inspect.currentframe(), 0
    assert frame is not None
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "transition_did":
        frame, level = frame.f_back, level + 1
    return frame, level


class Note(str):
    """A warning's text. A study ranks it by ``topic``, and shows it unless that is "lesser"."""

    topic = ""


class Notes(list[str]):
    """Warnings that are given once and kept, so that a summary can repeat them."""

    def warn(
        self, message: str, category: type[TransitionDiDWarning] = DataWarning, topic: str = ""
    ) -> None:
        if message in self:
            return
        note = Note(message)
        note.topic = topic
        self.append(note)
        if not _IS_QUIET.get():
            warnings.warn(str(message), category, stacklevel=caller()[1])
