"""The file of a saved fit: a zip of one JSON manifest and NumPy arrays. Nothing is pickled."""

from __future__ import annotations

import io
import json
import math
import os
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.checks import show
from transition_did.common.limits import MAX_MANIFEST_BYTES, MAX_SAVED_BYTES
from transition_did.common.writing import as_path, replacing
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.fit_record import FitRecord
from transition_did.postestimation.catalogue import Request
from transition_did.results import codec
from transition_did.version import __version__

FORMAT, VERSION = "transition_did fit", 1
_MANIFEST = "manifest.json"


class Contents(NamedTuple):
    results_class: str
    record: FitRecord
    answers: dict[Request, Any]


def write(
    path: str | os.PathLike[str],
    results_class: str,
    record: FitRecord,
    answers: dict[Request, Any],
) -> None:
    encode = codec.Encoder()
    head = {"format": FORMAT, "version": VERSION, "package": __version__, "class": results_class}
    body = {"findings": encode(record), "answers": encode(answers)}
    manifest = json.dumps(head | body, allow_nan=False).encode()
    size = len(manifest) + sum(array.nbytes + 256 for array in encode.arrays.values())
    if size > MAX_SAVED_BYTES or len(manifest) > MAX_MANIFEST_BYTES:
        raise TransitionDiDError(
            f"The fit would take {size:,} bytes, more than can be loaded again. Use fewer draws."
        )
    with replacing(as_path(path)) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest, zipfile.ZIP_DEFLATED)
        for name, array in encode.arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            member = zipfile.ZipInfo(
                f"arrays/{name}.npy"
            )  # No time stamp: equal fits, equal files.
            archive.writestr(member, buffer.getvalue(), zipfile.ZIP_DEFLATED, 1)


def read(path: str | os.PathLike[str]) -> Contents:
    file = as_path(path)
    try:
        handle = file.open("rb")
    except OSError as error:
        raise TransitionDiDError(
            f"The file {show(str(path))} cannot be opened: {error.strerror}. Check the path."
        ) from error
    try:
        with handle, zipfile.ZipFile(handle) as archive:
            manifest = _manifest(archive, file)
            parts = (manifest["findings"], manifest["answers"])
            record, answers = codec.decode(list(parts), lambda name: _array(archive, name))
            return Contents(manifest["class"], record, answers)
    except (TransitionDiDError, MemoryError, Warning):
        raise
    except Exception as error:  # A damaged zip, JSON text or array fails in many ways.
        raise damaged(file, error) from error


def damaged(file: Path, error: Exception) -> TransitionDiDError:
    return TransitionDiDError(
        f"The file {show(file.name)} is damaged, or is no saved fit ({type(error).__name__}: "
        f"{str(error)[:100]}). Copy it again, or fit the model and call results.save(path)."
    )


def _manifest(archive: zipfile.ZipFile, file: Path) -> Any:
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_SAVED_BYTES or archive.getinfo(_MANIFEST).file_size > MAX_MANIFEST_BYTES:
        raise TransitionDiDError(
            f"The file {show(file.name)} is too large: it would unpack to {size:,} bytes, and the "
            f"limits are {MAX_SAVED_BYTES:,} in all and {MAX_MANIFEST_BYTES:,} for its manifest. "
            "No fit is saved that large, so it is damaged or is something else."
        )
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != FORMAT:
        raise ValueError("it has another format")
    if manifest["version"] > VERSION:
        raise TransitionDiDError(
            f"The file {show(file.name)} has format version {manifest['version']}, from a newer "
            f"transition_did ({manifest.get('package')}). This one reads up to version {VERSION}: "
            "upgrade the package."
        )
    return manifest


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    """Trust the bytes that are there, and not the size that the header claims."""
    buffer = io.BytesIO(archive.read(f"arrays/{name}.npy"))
    np.lib.format.read_magic(buffer)
    shape, _, dtype = np.lib.format.read_array_header_1_0(buffer)
    content = buffer.read()
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != len(content):
        raise ValueError("an array does not match its header")
    return np.frombuffer(content, dtype).reshape(shape).copy()
