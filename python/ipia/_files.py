"""File-to-file reconstruction, including scans larger than memory."""

from __future__ import annotations

import ctypes
import json
import os
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ipia._context import Context, run_on_context, select_context
from ipia._library import library
from ipia._options import NativeOptions, Options
from ipia._paths import PathLike, encode_path

if TYPE_CHECKING:
    from typing_extensions import Unpack


def _encode_paths(paths: PathLike | Iterable[PathLike]) -> ctypes.Array[ctypes.c_char_p]:
    path_list = [paths] if isinstance(paths, str | bytes | os.PathLike) else list(paths)
    return (ctypes.c_char_p * len(path_list))(*map(encode_path, path_list))


def _parse_byte_size(size: float | str) -> int:
    if isinstance(size, str):
        match = re.fullmatch(r"(\d+\.?\d*) ?([KMGT]?)(I?B)?", size.upper())
        if not match:
            raise ValueError(f"max_memory must be a size such as '512M' or '4G', not {size!r}")
        size = float(match[1]) * 1024 ** " KMGT".index(match[2] or " ")
    if not 1 <= size < 2**62:
        raise ValueError(f"max_memory is {size}, which is out of range")
    return int(size)


def reconstruct_files(
    inputs: PathLike | Iterable[PathLike],
    outputs: PathLike | Iterable[PathLike],
    *,
    max_memory: float | str | None = None,
    temp_dir: PathLike | None = None,
    columns: str | None = None,
    classes: Iterable[int] | None = None,
    sensors: PathLike | None = None,
    poses: PathLike | None = None,
    carry: Iterable[str] = (),
    carry_labels: Iterable[str] = (),
    context: Context | None = None,
    **options: Unpack[Options],
) -> dict[str, Any]:
    """Reconstructs the inputs, writes the mesh to each output, and returns the report.

    A scan that needs more than `max_memory` (bytes, or a string such as "4G") is processed in tiles
    in `temp_dir`. The keywords from `columns` to `carry_labels` are those of `read`.
    """
    native_options = NativeOptions(options)
    native_options.set_read_options(columns, classes, sensors, poses)
    native_options.set_carried_fields(carry, carry_labels)
    native_options.struct.max_memory = 0 if max_memory is None else _parse_byte_size(max_memory)
    native_options.struct.temp_dir = None if temp_dir is None else encode_path(temp_dir)
    input_paths, output_paths, report_json = (
        _encode_paths(inputs),
        _encode_paths(outputs),
        ctypes.c_char_p(),
    )
    context_handle = select_context(context, options.get("backend"), native_options.struct.device)
    arguments = context_handle, input_paths, len(input_paths), output_paths, len(output_paths)
    try:
        run_on_context(
            lambda c_options: library.ipia_reconstruct_files(
                *arguments, c_options, ctypes.byref(report_json)
            ),
            native_options,
            context_handle,
        )
        report: dict[str, Any] = json.loads(report_json.value or b"")
        return report
    finally:
        library.ipia_report_free(report_json)
