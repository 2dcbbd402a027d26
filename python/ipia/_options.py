"""Keyword options, and their conversion to ipia_options."""

import ctypes
import difflib
import operator
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypedDict, get_args

import numpy as np
from numpy.typing import ArrayLike

from ipia._library import OptionsStruct, library
from ipia._paths import PathLike, encode_path

Backend = Literal["auto", "cpu", "cuda"]
Up = Literal["x", "y", "z", "-x", "-y", "-z"]


class Options(TypedDict, total=False):
    """The keywords of `reconstruct`, `fit` and `curves`. Omitted ones are derived from the data."""

    cell_size: float | None
    resolution: int | None
    max_resolution: int | None
    uniform: bool
    max_faces: int | None
    max_error: float | None
    surface: Literal["auto", "closed", "open"]
    edges: Literal["sharp", "smooth"]
    orientation: Literal["auto", "keep", "flip", "estimate"]
    viewpoint: ArrayLike | Literal["sky", "around"] | None
    up: Up | None
    fill_holes: float | Literal["auto", "all", "none"] | None
    crop: ArrayLike | PathLike | None
    base: float | PathLike | None
    check: float | None
    crs: str | None
    texture: int | None
    vertex_colors: bool
    vertex_normals: bool
    confidence: bool
    density: bool
    method: Literal["multilevel", "paper"]
    tolerance: float | None
    max_iterations: int | None
    sigma: float | None
    epsilon: float | None
    offsets: Literal["outside", "both", "none"]
    constraints: ArrayLike | None
    threads: int | None
    backend: Backend
    device: int
    operator: Literal["auto", "sparse", "matrix-free"]
    keep_on_device: bool
    progress: Callable[[str, float], object] | None


_ENUM_OPTIONS = {
    "surface": ("surface", ["auto", "closed", "open"]),
    "edges": ("edges", ["sharp", "smooth"]),
    "orientation": ("normals", ["auto", "keep", "flip", "estimate"]),
    "method": ("method", ["multilevel", "paper"]),
    "offsets": ("offsets", ["outside", "both", "none"]),
    "backend": ("backend", ["auto", "cpu", "cuda"]),
    "operator": ("operator_kind", ["auto", "sparse", "matrix-free"]),
}
_ATTRIBUTE_FLAGS = {"vertex_colors": 1, "vertex_normals": 2, "confidence": 4, "density": 12}
_FILL_HOLES_PRESETS = {"auto": 0.0, "none": -1.0, "all": 1e300}
_VIEWPOINT_PRESETS = {"sky": 1, "around": 2}
_INTEGER_OPTIONS = (
    "resolution",
    "max_iterations",
    "threads",
    "device",
    "max_faces",
    "max_resolution",
    "texture",
)


class NativeOptions:
    """An ipia_options, and the arrays that it points to."""

    def __init__(self, options: Mapping[str, Any], dimensions: int = 3) -> None:
        self.struct = OptionsStruct()
        library.ipia_options_init(ctypes.byref(self.struct), ctypes.sizeof(self.struct))
        self.struct.dimensions = dimensions
        self.progress: Callable[[str, float], object] | None = options.get("progress")
        self._referenced_arrays: list[object] = []
        for name, value in options.items():
            if name not in Options.__annotations__:
                similar_names = difflib.get_close_matches(name, Options.__annotations__, 1)
                hint = f"; did you mean {similar_names[0]!r}?" if similar_names else ""
                raise TypeError(f"unknown option {name!r}{hint}")
            if value is not None and name != "progress":
                self._set_option(name, value)

    def set_read_options(
        self,
        columns: str | None,
        classes: Iterable[int] | None,
        sensors: PathLike | None,
        poses: PathLike | None,
    ) -> None:
        self.struct.columns = None if columns is None else columns.encode()
        if classes is not None:
            self.struct.classes = ",".join(str(operator.index(c)) for c in classes).encode()
        self.struct.sensors = None if sensors is None else encode_path(sensors)
        self.struct.poses = None if poses is None else encode_path(poses)

    def set_carried_fields(self, value_names: Iterable[str], label_names: Iterable[str]) -> None:
        for member, requested in ("carry", value_names), ("carry_labels", label_names):
            names = [requested] if isinstance(requested, str) else list(requested)
            if any(not name or set(name) & set(",\0") for name in names):
                raise ValueError(f"each carried field needs a name without commas, not {names}")
            setattr(self.struct, member, ",".join(names).encode() or None)

    def set_up_axis(self, up: Up | None) -> None:
        if up is not None and up not in get_args(Up):
            raise ValueError(f"up must be one of {get_args(Up)}, not {up!r}")
        self.struct.up = 0 if up is None else 1 + get_args(Up).index(up)

    def _set_option(self, name: str, value: Any) -> None:
        if name in _ENUM_OPTIONS:
            member, choices = _ENUM_OPTIONS[name]
            if value not in choices:
                raise ValueError(f"{name} must be one of {choices}, not {value!r}")
            setattr(self.struct, member, choices.index(value))
        elif name in _ATTRIBUTE_FLAGS:
            self.struct.attributes |= _ATTRIBUTE_FLAGS[name] * bool(value)
            self.struct.attributes &= ~int(name == "vertex_colors" and not value)
        elif name == "up":
            self.set_up_axis(value)
        elif name in ("viewpoint", "fill_holes") and isinstance(value, str):
            self._set_preset(name, value)
        elif name == "crs":
            self.struct.crs = str(value).encode()
        elif name in ("crop", "base"):
            is_path = isinstance(value, str | bytes | os.PathLike)
            text = value if is_path else ",".join(repr(float(x)) for x in np.ravel(value))
            setattr(self.struct, name, encode_path(text))
        elif name in ("uniform", "keep_on_device"):
            setattr(self.struct, name, bool(value))
        elif name in _INTEGER_OPTIONS:
            if not 0 <= operator.index(value) < 2 ** (63 if name == "max_faces" else 31):
                raise ValueError(f"{name} is {value}, which is out of range")
            setattr(self.struct, name, value)
        elif name in ("viewpoint", "constraints"):
            self._set_array(name, np.ascontiguousarray(value, np.float64))
        else:
            setattr(self.struct, name, float(value))

    def _set_preset(self, name: str, preset: str) -> None:
        presets = _VIEWPOINT_PRESETS if name == "viewpoint" else _FILL_HOLES_PRESETS
        if preset not in presets:
            raise ValueError(f"{name} must be numeric or one of {list(presets)}, not {preset!r}")
        setattr(self.struct, "seen_from" if name == "viewpoint" else name, presets[preset])

    def _set_array(self, name: str, array: np.ndarray[Any, Any]) -> None:
        shape = (3,) if name == "viewpoint" else (len(array), self.struct.dimensions + 1)
        if array.shape != shape:
            raise ValueError(f"{name} must have the shape {shape}, not {array.shape}")
        self._referenced_arrays.append(array)
        setattr(self.struct, name, array.ctypes.data)
        if name == "constraints":
            self.struct.constraint_count = len(array)
