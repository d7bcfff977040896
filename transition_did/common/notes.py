"""The three fates of a doubt about the data: a remark, a refusal, or one warning."""

from __future__ import annotations

import inspect
import shlex
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import IntEnum
from types import FrameType
from typing import Any, Self

from transition_did.exceptions import DataWarning, TransitionDiDError, TransitionDiDWarning

_IS_QUIET = ContextVar("is_quiet", default=False)
_IS_COMMAND = ContextVar("is_command", default=False)

# The causes that several places give, or that a study or a table looks for.
UNITS_DROPPED = "units left out"
NO_ESTIMATE = "treated units without an estimate"
NO_ERROR = "no standard error"
NEVER_LEFT = "a category that is hardly ever left"
IMPOSSIBLE = "an impossible share"
NUMBER_OF_TYPES = "an effect that moves with the number of types"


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


class Weight(IntEnum):
    """How far a warning bears on the answer."""

    LESSER = 0  # It concerns a part of the results, and not the overall effect.
    LIMIT = 1  # The overall effect or its interval may be off.
    GRAVE = 2  # They probably are, or there is none.


class Note(str):
    """A warning: what is true of the data, and then what to do about it.

    ``cause`` names it in a few words. Warnings of one cause are given once.
    """

    statement: str
    remedy: str
    cause: str
    weight: Weight
    origin: str  # the warning as it was first given, before a table reworded it

    def __new__(
        cls, statement: str, remedy: str = "", cause: str = "", weight: int = Weight.LIMIT
    ) -> Self:
        note = super().__new__(cls, f"{statement} {remedy}".strip())
        note.statement, note.remedy = str(statement), remedy
        note.cause, note.weight = cause, Weight(weight)
        note.origin = str(note)
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (self.statement, self.remedy, self.cause, self.weight)

    def reworded(self, statement: str, remedy: str = "") -> Note:
        note = Note(statement, remedy or self.remedy, self.cause, self.weight)
        note.origin = self.origin
        return note

    def about(self, who: str) -> Note:
        """The same, said of one model or subgroup."""
        return self.reworded(f"{who}: {self.statement}")


def as_note(sentence: str) -> Note:
    return sentence if isinstance(sentence, Note) else Note(sentence)


class Notes(list[Note]):
    """The warnings that were given, and ``remarks`` on what was rightly done without one."""

    def __init__(
        self, given: Iterable[Note] = (), remarks: Iterable[str] = (), as_is: Iterable[Any] = ()
    ) -> None:
        super().__init__(given)
        self.remarks = list(remarks)
        self.as_is = set(as_is)  # the columns that the user vouches for

    def remark(self, text: str) -> None:
        """We know the right thing, and did it. A summary says so."""
        if text not in self.remarks:
            self.remarks.append(text)

    def refuse(self, column: Any, problem: str, remedy: str) -> None:
        """The column is ambiguous, and the answer depends on how it is read."""
        if column in self.as_is:
            self.remark(f"{problem} It is taken as it stands, as asked.")
            return
        keyword = advice(f"as_is={column!r}", f"--as-is {shlex.quote(str(column))}")
        raise TransitionDiDError(f"{problem} {remedy} To take it as it stands, pass {keyword}.")

    def warn(
        self,
        statement: str,
        category: type[TransitionDiDWarning] = DataWarning,
        *,
        remedy: str = "",
        cause: str = "",
        weight: Weight = Weight.LIMIT,
    ) -> None:
        """It is a true limit of the data or of the assumption."""
        self.give(Note(statement, remedy, cause, weight), category)

    def give(self, note: Note, category: type[TransitionDiDWarning] = DataWarning) -> None:
        """A second warning of one cause becomes a remark, unless it weighs more."""
        if note in self:
            return
        if any(note.cause and note.cause == n.cause and note.weight <= n.weight for n in self):
            self.remark(note.statement)
            return
        self.append(note)
        if not _IS_QUIET.get():
            warnings.warn(category(note), stacklevel=caller()[1])
