"""Point clouds, from arrays or from files."""

import ctypes
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ipia._calls import Handle, check_status, emit_warning, run_interruptibly
from ipia._dlpack import INT64, UINT8, GpuArray, as_gpu_array, to_host_array
from ipia._errors import DeviceError
from ipia._library import library
from ipia._options import NativeOptions
from ipia._paths import PathLike, encode_path

Fields = Mapping[str, ArrayLike]


def _to_checked_array(
    name: str, values: ArrayLike, dtype: DTypeLike, shape: tuple[int, ...]
) -> NDArray[Any]:
    array = np.ascontiguousarray(to_host_array(values), dtype)
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, not {array.shape}")
    return array


def _scale_colors_to_bytes(colors: ArrayLike) -> NDArray[Any]:
    array = np.asarray(to_host_array(colors))
    if array.dtype.kind == "f" and array.max(initial=0) <= 1:
        array = 255 * array
    if not 0 <= array.min(initial=0) <= array.max(initial=0) <= 255:
        raise ValueError("colors must be in the range [0, 255], or floats in the range [0, 1]")
    return array.round()


def _make_read_only(array: NDArray[Any] | None) -> NDArray[Any] | None:
    if array is not None:
        array.flags.writeable = False
    return array


class Cloud:
    """A copy of `points` (n x 3, or n x 2 for a curve), with `normals` and `colors` if given.

    `sensors` holds each point's sensor position. `values` and `labels` map names to arrays that are
    transferred to the mesh's vertices. Each may be any DLPack array, and arrays that are all on one
    CUDA device stay there. Non-finite points are skipped. A cloud is immutable.
    """

    _device = 0  # the CUDA device that holds its arrays, or else the default one

    def __init__(
        self,
        points: ArrayLike,
        normals: ArrayLike | None = None,
        colors: ArrayLike | None = None,
        sensors: ArrayLike | None = None,
        *,
        values: Fields | None = None,
        labels: Fields | None = None,
    ) -> None:
        self.dimensions: int = 3
        self._handle = Handle("cloud")
        arrays = points, normals, colors, sensors
        carried_fields = values or {}, labels or {}
        input_count = self._copy_on_gpu(arrays, carried_fields) or self._copy_on_host(
            *arrays, carried_fields
        )
        if len(self) < input_count:
            emit_warning(f"skipped points that are not finite: {input_count - len(self)}")

    def _copy_on_gpu(
        self, inputs: tuple[ArrayLike | None, ...], carried_fields: tuple[Fields, Fields]
    ) -> int:
        """Returns the number of rows, or 0 unless all the arrays can stay on one CUDA device."""
        points = as_gpu_array(inputs[0])
        if points is None:
            return 0
        arrays = [
            points,
            as_gpu_array(inputs[1]),
            as_gpu_array(inputs[2], UINT8),
            as_gpu_array(inputs[3]),
        ]
        fields = [
            as_gpu_array(column, INT64, ())
            for mapping in carried_fields
            for column in mapping.values()
        ]
        supplied_arrays = [
            array for array, source in zip(arrays, inputs, strict=True) if source is not None
        ]
        if any(
            array is None or (array.device, array.row_count) != (points.device, points.row_count)
            for array in supplied_arrays + fields
        ):
            return 0
        native_options = NativeOptions({"device": points.device})
        native_options.set_carried_fields(*carried_fields)
        addresses = [None if array is None else ctypes.addressof(array) for array in arrays]
        field_table = (GpuArray * len(fields))(*filter(None, fields))
        try:
            check_status(
                library.ipia_cloud_create_cuda_carrying(
                    *addresses,
                    field_table,
                    points.row_count,
                    ctypes.byref(native_options.struct),
                    self._handle.output_pointer,
                )
            )
        except DeviceError as error:
            emit_warning(f"copying the arrays to the host: {error}")
            return 0
        self._device = points.device
        return points.row_count

    def _copy_on_host(
        self,
        points: ArrayLike,
        normals: ArrayLike | None,
        colors: ArrayLike | None,
        sensors: ArrayLike | None,
        carried_fields: tuple[Fields, Fields],
    ) -> int:
        positions = np.ascontiguousarray(to_host_array(points), np.float64)
        if positions.ndim != 2 or positions.shape[1] not in (2, 3):
            raise ValueError(f"points must have the shape (n, 3) or (n, 2), not {positions.shape}")
        point_count, shape = len(positions), positions.shape
        arrays: list[NDArray[Any] | None] = [positions, None, None]
        if normals is not None:
            arrays[1] = _to_checked_array("normals", normals, np.float32, shape)
        if colors is not None:
            scaled_colors = _scale_colors_to_bytes(colors)
            arrays[2] = _to_checked_array("colors", scaled_colors, np.uint8, (point_count, 3))
        self.dimensions = positions.shape[1]
        addresses = [None if array is None else array.ctypes.data for array in arrays]
        if self.dimensions == 2 and (sensors is not None or any(carried_fields)):
            raise ValueError("sensors, values and labels are not supported for 2D points")
        sensor_positions = (
            None if sensors is None else _to_checked_array("sensors", sensors, np.float64, shape)
        )
        sensor_address = None if sensor_positions is None else sensor_positions.ctypes.data
        output = self._handle.output_pointer
        native_options = NativeOptions({})
        native_options.set_carried_fields(*carried_fields)
        fields = [
            _to_checked_array(name, array, np.float64, (point_count,))
            for mapping in carried_fields
            for name, array in mapping.items()
        ]
        if fields:
            field_table = np.column_stack(fields)
            create = library.ipia_cloud_create_carrying
            run_interruptibly(
                lambda c_options: create(
                    *addresses,
                    sensor_address,
                    field_table.ctypes.data,
                    point_count,
                    c_options,
                    output,
                ),
                native_options,
            )
        elif sensor_positions is not None:
            run_interruptibly(
                lambda _: library.ipia_cloud_create_seen(
                    *addresses, sensor_address, point_count, output
                ),
                native_options,
            )
        else:
            run_interruptibly(
                lambda _: library.ipia_cloud_create(*addresses, *shape, output),
                native_options,
            )
        return point_count

    def __len__(self) -> int:
        return int(library.ipia_cloud_count(self._handle))

    def __repr__(self) -> str:
        return f"<ipia.Cloud of {len(self)} points>"

    @cached_property
    def points(self) -> NDArray[np.float64]:
        points = np.empty((len(self), 3))
        library.ipia_cloud_copy_points(self._handle, points.ctypes.data)
        _make_read_only(points)
        return points[:, : self.dimensions]

    @property
    def normals(self) -> NDArray[np.float32] | None:
        normals = self._get_attribute(library.ipia_cloud_normals, np.float32)
        return None if normals is None else normals[:, : self.dimensions]

    @property
    def colors(self) -> NDArray[np.uint8] | None:
        return self._get_attribute(library.ipia_cloud_colors, np.uint8)

    @property
    def crs(self) -> str | None:
        """The coordinate system that the files declare, as WKT or a code such as "EPSG:25832"."""
        name: bytes | None = library.ipia_cloud_crs(self._handle)
        return None if name is None else name.decode(errors="replace")

    def _get_attribute(self, getter: Any, dtype: DTypeLike) -> NDArray[Any] | None:
        return _make_read_only(
            self._handle.view_optional_array(getter(self._handle), dtype, len(self), 3)
        )


def read(
    *paths: PathLike,
    columns: str | None = None,
    classes: Iterable[int] | None = None,
    dimensions: int = 3,
    sensors: PathLike | None = None,
    poses: PathLike | None = None,
    carry: Iterable[str] = (),
    carry_labels: Iterable[str] = (),
    crs: str | None = None,
) -> Cloud:
    """Reads files into one cloud, including any sensor positions that they store.

    `columns` names the columns of a text file, such as "x,y,z,_,r,g,b". `classes` are the LAS
    classes to keep, such as [2] for ground. `dimensions=2` reads a curve. `sensors` is a file with
    rows of `key x y z`, for points that have a `view` or a `time` field, and `poses` a file with a
    pose for each input. `carry` and `carry_labels` name the fields to transfer to the mesh. `crs`
    is the coordinate system of files that declare none.
    """
    cloud = Cloud.__new__(Cloud)
    cloud.dimensions, cloud._handle = dimensions, Handle("cloud")
    native_options = NativeOptions({"crs": crs}, dimensions)
    native_options.set_read_options(columns, classes, sensors, poses)
    native_options.set_carried_fields(carry, carry_labels)
    encoded_paths = (ctypes.c_char_p * len(paths))(*map(encode_path, paths))
    run_interruptibly(
        lambda c_options: library.ipia_cloud_read(
            encoded_paths, len(paths), c_options, cloud._handle.output_pointer
        ),
        native_options,
    )
    return cloud
