"""Encoding of paths for the C library."""

import os

PathLike = str | bytes | os.PathLike[str]


def encode_path(path: PathLike) -> bytes:
    encoded = os.fsencode(path)
    if b"\0" in encoded:
        raise ValueError(f"the path {path!r} contains a null byte")
    return encoded
