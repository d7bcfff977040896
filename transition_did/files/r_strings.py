"""Take the long vectors of text out of an R file before rdata parses it.

rdata builds several objects for every string. In R's usual binary format each string is four bytes
of flags, four of length, and text without a zero byte, so a pattern finds a whole column at once.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array

_STRING = rb"\0..\t(?:\xff\xff\xff\xff|\0...[^\0]*+)"
_STRINGS = re.compile(_STRING, re.DOTALL)
_OPENING = re.compile(rb"\x10(?<=\0..\x10)(?=[\0-\x7f]...(?:%b){50})" % _STRING, re.DOTALL)
_MARK = b"\x01long vector "


class LongVector(NamedTuple):
    codes: Array
    distinct: list[tuple[bytes | None, int]]  # each text, None for NA, and R's marks on it


def taken_out(content: bytes) -> tuple[bytes, dict[bytes, LongVector]]:
    """The file with a stand-in string for each long vector, and the vectors by their stand-ins."""
    if _MARK in content:
        return content, {}
    pieces, vectors, done, position = [], dict[bytes, LongVector](), 0, 0
    while opening := _OPENING.search(content, position):
        position, first = opening.end(), opening.end() + 4
        length = int.from_bytes(content[position:first])
        run = re.compile(rb"(?:%b){%d}+" % (_STRING, length), re.DOTALL).match(content, first)
        if (
            length < 50
            or not run
            or not (vector := _vector(_STRINGS.findall(content, first, run.end())))
        ):
            continue
        name = _MARK + b"%d" % len(vectors)
        vectors[name] = vector
        pieces += [content[done:position], b"\0\0\0\x01\0\x04\0\t", len(name).to_bytes(4), name]
        done = position = run.end()
    return b"".join([*pieces, content[done:]]), vectors


def _vector(strings: list[bytes]) -> LongVector | None:
    """None unless every string is as long as it says."""
    codes, distinct = pd.factorize(np.array(strings, dtype=object))
    texts: list[tuple[bytes | None, int]] = []
    for string in distinct:
        length = int.from_bytes(string[4:8], signed=True)
        if max(length, 0) != len(string) - 8:
            return None
        texts.append((None if length < 0 else string[8:], int.from_bytes(string[:4]) >> 12))
    return LongVector(codes, texts)
