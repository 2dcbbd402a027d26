"""Reconstruction of a mesh, planar curves or the implicit function from points."""

from __future__ import annotations

import contextlib
import ctypes
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ipia._calls import Handle, check_status, run_interruptibly
from ipia._cloud import Cloud, Fields
from ipia._context import Context, run_on_context, select_context
from ipia._dlpack import get_gpu_queries, to_host_array
from ipia._errors import DeviceError
from ipia._library import library
from ipia._options import NativeOptions, Options
from ipia._results import Curves, Mesh
from ipia._tensors import convert_like

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Field:
    """A cubic B-spline that is 0 on the surface (or curve) and negative inside."""

    def __init__(self, handle: Handle, cloud: Cloud) -> None:
        self._handle = handle
        self._dimensions = cloud.dimensions
        self._planar_cloud = cloud if cloud.dimensions == 2 else None  # drawn in an SVG

    def evaluate(self, points: ArrayLike) -> tuple[Any, Any]:
        """Returns the values and gradients at `points`, whose last axis holds coordinates. They are
        NumPy arrays or, if `points` is on the field's GPU, GPU arrays of the same library."""
        if self._dimensions == 3 and (queries := get_gpu_queries(points)):
            gpu_points, shape = queries
            results = Handle("tensor"), Handle("tensor")
            arguments = (
                ctypes.byref(gpu_points),
                gpu_points.row_count,
                gpu_points.device,
                results[0].output_pointer,
                results[1].output_pointer,
            )
            with contextlib.suppress(DeviceError), self._handle.lock:
                check_status(library.ipia_field_evaluate_cuda(self._handle, *arguments))
                return (
                    convert_like(points, results[0], shape),
                    convert_like(points, results[1], (*shape, 3)),
                )
        host_points = np.ascontiguousarray(to_host_array(points), np.float64)
        if host_points.shape[-1] != self._dimensions:
            raise ValueError(
                f"points must have {self._dimensions} coordinates, not {host_points.shape[-1]}"
            )
        values, gradients = np.empty(host_points.shape[:-1]), np.empty(host_points.shape)
        run_interruptibly(
            lambda _: library.ipia_field_evaluate(
                self._handle,
                host_points.ctypes.data,
                values.size,
                values.ctypes.data,
                gradients.ctypes.data,
            ),
            NativeOptions({}),
            self._handle,
        )
        return values, gradients

    def mesh(self) -> Mesh:
        return Mesh(self._extract_zero_level("mesh"))

    def curves(self) -> Curves:
        return Curves(self._extract_zero_level("curves"), self._planar_cloud)

    def _extract_zero_level(self, result_type: str) -> Handle:
        result, function = Handle(result_type), getattr(library, f"ipia_field_{result_type}")
        run_interruptibly(
            lambda c_options: function(self._handle, c_options, result.output_pointer),
            NativeOptions({}),
            self._handle,
        )
        return result


def _as_cloud(
    points: ArrayLike | Cloud,
    normals: ArrayLike | None,
    colors: ArrayLike | None,
    sensors: ArrayLike | None,
    values: Fields | None = None,
    labels: Fields | None = None,
) -> Cloud:
    if not isinstance(points, Cloud):
        return Cloud(points, normals, colors, sensors, values=values, labels=labels)
    if any(argument is not None for argument in (normals, colors, sensors, values, labels)):
        raise TypeError("normals, colors, sensors, values and labels cannot be passed with a Cloud")
    return points


def _solve(result_type: str, cloud: Cloud, context: Context | None, options: Options) -> Handle:
    native_options = NativeOptions(options, cloud.dimensions)
    backend = options.get("backend") if cloud.dimensions == 3 else "cpu"
    context_handle = select_context(context, backend, native_options.struct.device or cloud._device)
    function = library.ipia_fit if result_type == "field" else library.ipia_reconstruct
    result = Handle(result_type, context_handle if result_type == "field" else None)
    run_on_context(
        lambda c_options: function(context_handle, cloud._handle, c_options, result.output_pointer),
        native_options,
        context_handle,
    )
    return result


def reconstruct(
    points: ArrayLike | Cloud,
    normals: ArrayLike | None = None,
    colors: ArrayLike | None = None,
    *,
    sensors: ArrayLike | None = None,
    values: Fields | None = None,
    labels: Fields | None = None,
    context: Context | None = None,
    **options: Unpack[Options],
) -> Mesh:
    """Meshes n x 3 points. Missing normals are estimated. `Options` lists the keywords."""
    cloud = _as_cloud(points, normals, colors, sensors, values, labels)
    return Mesh(_solve("mesh", cloud, context, options))


def fit(
    points: ArrayLike | Cloud,
    normals: ArrayLike | None = None,
    colors: ArrayLike | None = None,
    *,
    sensors: ArrayLike | None = None,
    context: Context | None = None,
    **options: Unpack[Options],
) -> Field:
    """Fits n x 3 or n x 2 points, and returns the function, to evaluate or to mesh."""
    cloud = _as_cloud(points, normals, colors, sensors)
    return Field(_solve("field", cloud, context, options), cloud)


def curves(
    points: ArrayLike | Cloud, normals: ArrayLike | None = None, **options: Unpack[Options]
) -> Curves:
    """Fits planar curves to n x 2 points and their normals."""
    return fit(points, normals, **options).curves()
