"""Write a file, or a set of files, whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from transition_did.common.checks import show
from transition_did.exceptions import TransitionDiDError


def as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TransitionDiDError(f"path must be a file's name, not a {type(path).__name__}.")
    return Path(path).expanduser()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` once it is complete."""
    target = path.resolve()
    partial = target.parent / f".{secrets.token_hex(8)}.partial"
    try:
        with partial.open("xb") as file:
            if target.exists():  # Before any byte is written, so that private stays private.
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise TransitionDiDError(
            f"{show(str(path))} cannot be written: {error.strerror}. Check the path."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def replace_together(contents: Mapping[Path, bytes | None]) -> None:
    """Write the files, and remove those without content. If one fails, all are as they were."""
    done: list[tuple[Path, bytes | None]] = []
    for path, content in contents.items():
        try:
            old = path.read_bytes() if path.exists() else None
            _put(path, content)
        except BaseException as error:
            for earlier, was in done:
                _put(earlier, was)
            cause = error.__cause__ if isinstance(error, TransitionDiDError) else error
            if not isinstance(cause, OSError):
                raise
            raise TransitionDiDError(
                f"{show(path.name)} cannot be written or replaced: {cause.strerror}. Nothing in "
                f"{show(str(path.parent))} was changed. Close it if it is open, or choose another "
                "folder."
            ) from cause
        done.append((path, old))


def _put(path: Path, content: bytes | None) -> None:
    if content is None:
        path.unlink(missing_ok=True)
        return
    with replacing(path) as file:
        file.write(content)
