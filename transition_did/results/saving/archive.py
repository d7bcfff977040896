"""The file of a saved fit: a zip of one JSON manifest and NumPy arrays. Nothing is pickled."""

from __future__ import annotations

import io
import json
import math
import os
import zipfile
from collections.abc import Callable, Collection
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.checks import release_numbers, show
from transition_did.common.limits import MAX_MANIFEST_BYTES, MAX_SAVED_BYTES
from transition_did.common.writing import as_path, replacing
from transition_did.exceptions import TransitionDiDError
from transition_did.results.saving import codec
from transition_did.version import __version__

FORMAT, VERSION = "transition_did fit", 5
T = TypeVar("T")
_HEAD = ("format", "version", "package", "class")
_MANIFEST = "manifest.json"
_MOST_COMPRESSED = 100_000  # bytes


def write(
    path: str | os.PathLike[str], class_name: str, parts: dict[str, Any], withheld: Collection[str]
) -> None:
    """``parts`` are what `load` builds the class from."""
    encode = codec.Encoder(withheld)
    head = {"format": FORMAT, "version": VERSION, "package": __version__, "class": class_name}
    body = {name: encode(part) for name, part in parts.items()}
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
            # Draws are noise, which takes long to compress and gets no smaller.
            is_large = array.nbytes > _MOST_COMPRESSED
            compression = zipfile.ZIP_STORED if is_large else zipfile.ZIP_DEFLATED
            archive.writestr(zipfile.ZipInfo(f"arrays/{name}.npy"), buffer.getbuffer(), compression)


def read(path: str | os.PathLike[str], build: Callable[[str, dict[str, Any]], T]) -> T:
    """Pass the class's name and its parts to ``build``."""
    file, release = as_path(path), __version__
    try:
        handle = file.open("rb")
    except OSError as error:
        raise TransitionDiDError(
            f"The file {show(str(path))} cannot be opened: {error.strerror}. Check the path."
        ) from error
    try:
        with handle, zipfile.ZipFile(handle) as archive:
            manifest = _manifest(archive, file)
            release = str(manifest["package"])
            array = cache(partial(_array, archive))
            body = {name: part for name, part in manifest.items() if name not in _HEAD}
            return build(manifest["class"], {n: codec.decode(p, array) for n, p in body.items()})
    except (TransitionDiDError, MemoryError, Warning):
        raise
    except Exception as error:  # A damaged zip, JSON text or array fails in many ways.
        if release_numbers(release) > release_numbers(__version__):
            raise _from_newer(file, release) from error
        raise TransitionDiDError(
            f"The file {show(file.name)} is damaged, or is no saved fit ({type(error).__name__}: "
            f"{str(error)[:100]}). Copy it again, or fit the model and call results.save(path)."
        ) from error


def _from_newer(file: Path, release: str) -> TransitionDiDError:
    return TransitionDiDError(
        f"The file {show(file.name)} is from a newer transition_did ({release}), and holds what "
        f"this one ({__version__}, up to format version {VERSION}) cannot read: upgrade the "
        "package."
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
        raise _from_newer(file, f"{manifest.get('package')}, format version {manifest['version']}")
    return manifest


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    """Trust the bytes that are there, and not the size that the header claims."""
    member = archive.getinfo(f"arrays/{name}.npy")
    with archive.open(member) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        n_bytes = math.prod(shape) * dtype.itemsize
        if dtype.kind not in "biuf" or n_bytes != member.file_size - file.tell():
            raise ValueError("an array does not match its header")
        file.seek(0)
        return np.asarray(np.lib.format.read_array(file, allow_pickle=False))  # In small pieces.
