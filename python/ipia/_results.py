"""Meshes and curves. Their arrays are views of C memory, so `save` writes in-place edits too."""

import contextlib
import ctypes
import json
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ipia._calls import Handle, check_status, run_interruptibly
from ipia._cloud import Cloud
from ipia._context import Context, run_on_context, select_context
from ipia._dlpack import get_gpu_queries, to_host_array
from ipia._errors import DeviceError
from ipia._library import library
from ipia._options import Backend, NativeOptions, Up
from ipia._paths import PathLike, encode_path
from ipia._tensors import MeshTensors, convert_like, get_mesh_tensors


class Mesh:
    """Faces are counterclockwise from outside. `normals` and `confidence` are None unless
    requested, and `colors` unless the points had colors. `report` describes the reconstruction."""

    def __init__(self, handle: Handle) -> None:
        self._handle = handle
        self.report: dict[str, Any] = json.loads(library.ipia_mesh_report(handle))
        self._value_names: list[str] = self.report.get("carried", [])
        self._field_names = self._value_names + self.report.get("carried_labels", [])

    @cached_property
    def _host_arrays(self) -> dict[str, Any]:
        """Views of the mesh's arrays. The first use copies a device-resident mesh to the host."""
        handle = self._handle
        if not library.ipia_mesh_vertices(handle):
            raise MemoryError(library.ipia_last_error().decode(errors="replace"))
        vertex_count = library.ipia_mesh_vertex_count(handle)
        layouts: dict[str, tuple[DTypeLike, tuple[int, ...]]] = {
            "vertices": (np.float64, (vertex_count, 3)),
            "faces": (np.int32, (library.ipia_mesh_face_count(handle), 3)),
            "colors": (np.uint8, (vertex_count, 3)),
            "normals": (np.float32, (vertex_count, 3)),
            "confidence": (np.float32, (vertex_count,)),
            "values": (np.float64, (vertex_count, len(self._field_names))),
        }
        return {
            name: handle.view_optional_array(
                getattr(library, f"ipia_mesh_{name}")(handle), dtype, *shape
            )
            for name, (dtype, shape) in layouts.items()
        }

    @cached_property
    def _field_columns(self) -> dict[str, NDArray[np.float64]]:
        field_table = self._host_arrays["values"]
        return (
            {} if field_table is None else dict(zip(self._field_names, field_table.T, strict=True))
        )

    @property
    def tensors(self) -> MeshTensors | None:
        """The arrays on the device, if the mesh was made with `keep_on_device=True`."""
        return get_mesh_tensors(self._handle)

    @property
    def vertices(self) -> NDArray[np.float64]:
        array: NDArray[np.float64] = self._host_arrays["vertices"]
        return array

    @property
    def faces(self) -> NDArray[np.int32]:
        array: NDArray[np.int32] = self._host_arrays["faces"]
        return array

    @property
    def colors(self) -> NDArray[np.uint8] | None:
        array: NDArray[np.uint8] | None = self._host_arrays["colors"]
        return array

    @property
    def normals(self) -> NDArray[np.float32] | None:
        array: NDArray[np.float32] | None = self._host_arrays["normals"]
        return array

    @property
    def confidence(self) -> NDArray[np.float32] | None:
        array: NDArray[np.float32] | None = self._host_arrays["confidence"]
        return array

    @property
    def values(self) -> dict[str, NDArray[np.float64]]:
        """The numeric fields transferred from the points, by name."""
        return {name: self._field_columns[name] for name in self._value_names}

    @property
    def labels(self) -> dict[str, NDArray[np.int32]]:
        """Copies of the label fields transferred from the points, by name."""
        return {
            name: column.astype(np.int32)
            for name, column in self._field_columns.items()
            if name not in self._value_names
        }

    def distance(
        self,
        points: ArrayLike | Cloud,
        *,
        backend: Backend = "auto",
        context: Context | None = None,
    ) -> Any:
        """Returns each point's signed distance, positive on the front side of the mesh. The result
        is a NumPy array or, if `points` is on a GPU, a GPU array of the same library."""
        self._validate_face_indices()
        if backend != "cpu" and (queries := get_gpu_queries(points)):
            gpu_points, shape = queries
            context_handle, result = (
                select_context(context, backend, gpu_points.device),
                Handle("tensor"),
            )
            arguments = (
                self._handle,
                ctypes.byref(gpu_points),
                gpu_points.row_count,
                gpu_points.device,
                result.output_pointer,
            )
            with contextlib.suppress(DeviceError):
                run_on_context(
                    lambda _: library.ipia_mesh_distances_cuda(context_handle, *arguments),
                    NativeOptions({}),
                    context_handle,
                )
                return convert_like(points, result, shape)
        host_points = np.ascontiguousarray(
            to_host_array(points.points if isinstance(points, Cloud) else points), np.float64
        )
        if host_points.shape[-1] != 3:
            raise ValueError(f"points must have 3 coordinates, not {host_points.shape[-1]}")
        distances = np.empty(host_points.shape[:-1])
        context_handle = context._handle if context else None
        host_arguments = context_handle, self._handle, host_points.ctypes.data, distances.size
        run_interruptibly(
            lambda c_options: library.ipia_mesh_distances(
                *host_arguments, c_options, distances.ctypes.data
            ),
            NativeOptions({"backend": backend}),
            context_handle,
        )
        return distances

    def _validate_face_indices(self) -> None:
        if "_host_arrays" not in vars(self):  # no view exists, so the faces are unmodified
            return
        if not 0 <= self.faces.min() <= self.faces.max() < len(self.vertices):
            raise ValueError("faces contains the index of a vertex that does not exist")

    def __getstate__(self) -> dict[str, Any]:
        _ = self._host_arrays  # raises if they cannot be copied from the device
        packed = ctypes.create_string_buffer(library.ipia_mesh_pack(self._handle, None))
        library.ipia_mesh_pack(self._handle, packed)
        public_attributes = {
            name: value for name, value in vars(self).items() if not name.startswith("_")
        }
        return {"_packed": packed.raw, **public_attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        handle, packed = Handle("mesh"), state["_packed"]
        check_status(library.ipia_mesh_unpack(packed, len(packed), handle.output_pointer))
        Mesh.__init__(self, handle)
        vars(self).update({name: value for name, value in state.items() if name != "_packed"})

    def __repr__(self) -> str:
        vertex_count = library.ipia_mesh_vertex_count(self._handle)
        face_count = library.ipia_mesh_face_count(self._handle)
        return f"<ipia.Mesh of {vertex_count} vertices and {face_count} faces>"

    def save(self, path: PathLike, *, up: Up | None = None) -> None:
        """Atomically writes .ply, .obj, .stl or .glb, or a rendered preview for .png.

        `up` is the input's up axis. It rotates a GLB to Y-up, and orients the preview's cameras.
        """
        self._validate_face_indices()
        encoded_path, native_options = encode_path(path), NativeOptions({})
        native_options.set_up_axis(up)
        run_interruptibly(
            lambda c_options: library.ipia_mesh_write(self._handle, encoded_path, c_options),
            native_options,
        )


def read_mesh(path: PathLike) -> Mesh:
    """Reads the vertices and faces of a .ply, .obj, .off or .stl file."""
    encoded_path, handle = encode_path(path), Handle("mesh")
    run_interruptibly(
        lambda c_options: library.ipia_mesh_read(encoded_path, c_options, handle.output_pointer),
        NativeOptions({}),
    )
    return Mesh(handle)


class Curves:
    """`polylines` are n x 2 arrays with the inside on their left. A closed one ends on a copy of
    its first vertex."""

    def __init__(self, handle: Handle, cloud: Cloud | None) -> None:
        self._handle, self._cloud = handle, cloud
        self.polylines = tuple(map(self._get_polyline, range(library.ipia_curves_count(handle))))

    def _get_polyline(self, index: int) -> NDArray[np.float64]:
        vertex_count = ctypes.c_size_t()
        address = library.ipia_curves_polyline(self._handle, index, ctypes.byref(vertex_count))
        return self._handle.view_array(address, np.float64, vertex_count.value, 2)

    def save(self, path: PathLike) -> None:
        """Writes .obj, or .svg with the points shown."""
        points = None if self._cloud is None else self._cloud._handle
        check_status(library.ipia_curves_write(self._handle, points, encode_path(path)))
