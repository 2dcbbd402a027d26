"""Import of other libraries' arrays through the DLPack protocol."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from ctypes import POINTER, c_int32, c_int64, c_uint8, c_uint16, c_uint64, c_void_p
from typing import Any

import numpy as np

CPU_DEVICE, CUDA_DEVICE = 1, 2
# Maps DLPack's (type code, bit count) to IPIA_FLOAT32 ... IPIA_INT64.
_ELEMENT_TYPES = {(2, 32): 0, (2, 64): 1, (1, 8): 2, (0, 32): 3, (0, 64): 4}
FLOAT64, UINT8, INT64 = 1, 2, 4


class DLTensor(ctypes.Structure):
    _fields_ = (
        ("data", c_void_p),
        ("device_type", c_int32),
        ("device_id", c_int32),
        ("ndim", c_int32),
        ("code", c_uint8),
        ("bits", c_uint8),
        ("lanes", c_uint16),
        ("shape", POINTER(c_int64)),
        ("strides", POINTER(c_int64)),
        ("byte_offset", c_uint64),
    )


class GpuArray(ctypes.Structure):
    """An ipia_array, which keeps the memory that it points to alive."""

    _fields_ = (("data", c_void_p), ("strides", c_int64 * 2), ("type", c_int32))
    capsule: object
    device: int
    row_count: int


_get_capsule_tensor = ctypes.PYFUNCTYPE(POINTER(DLTensor), ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


# Raised when an export fails: another current device, a dtype that NumPy lacks, a sharded array.
_EXPORT_ERRORS = (AttributeError, BufferError, RuntimeError, TypeError, ValueError)


def _get_device(values: Any) -> tuple[int, int]:
    """Returns the DLPack device type and index, or zeros if the array reports none."""
    try:
        device_type, device_index = values.__dlpack_device__()
    except _EXPORT_ERRORS:
        return 0, 0
    return int(device_type), int(device_index)


def _detach(values: Any) -> Any:
    return values.detach() if hasattr(values, "detach") else values


class _HostCopy:
    """Requests a host copy of an array, which NumPy before 2.1 cannot do itself."""

    def __init__(self, values: Any) -> None:
        self._values = values

    def __dlpack__(self, **_: Any) -> Any:
        return self._values.__dlpack__(dl_device=(CPU_DEVICE, 0), copy=True)

    def __dlpack_device__(self) -> tuple[int, int]:
        return CPU_DEVICE, 0


def _convert_by_array_protocol(values: Any) -> Any:
    array = values.__array__()
    return array.astype(np.float32) if array.dtype.kind == "V" else array  # such as bfloat16


def to_host_array(values: Any) -> Any:
    """Converts a DLPack array on any device to NumPy. Returns any other input unchanged."""
    if isinstance(values, np.ndarray) or not hasattr(values, "__dlpack__"):
        return values
    values = _detach(values)
    if _get_device(values)[0] != CPU_DEVICE and hasattr(values, "cpu"):
        values = values.cpu()
    converters: list[Callable[[Any], Any]] = [
        lambda array: np.from_dlpack(
            array if _get_device(array)[0] == CPU_DEVICE else _HostCopy(array)
        ),
        _convert_by_array_protocol,  # JAX
        lambda array: np.from_dlpack(array.float()),  # PyTorch
        lambda array: array.get(),  # CuPy
    ]
    errors = []
    for convert in converters:
        try:
            return convert(values)
        except _EXPORT_ERRORS as error:
            errors.append(error)
    raise TypeError(
        f"a {type(values).__name__} cannot be copied to the host: {errors[0]}"
    ) from errors[0]


def as_gpu_array(
    values: Any, max_type: int = FLOAT64, row_shape: tuple[int, ...] = (3,)
) -> GpuArray | None:
    """Wraps a CUDA array whose rows have `row_shape`, without copying. Otherwise returns None."""
    device_type, device_index = _get_device(values)
    if device_type != CUDA_DEVICE:
        return None
    try:
        capsule = _detach(values).__dlpack__()
    except _EXPORT_ERRORS:
        return None
    tensor = _get_capsule_tensor(capsule, b"dltensor").contents
    element_type = _ELEMENT_TYPES.get((tensor.code, tensor.bits))
    if element_type is None or element_type > max_type or tensor.lanes != 1 or tensor.ndim < 1:
        return None
    if tuple(tensor.shape[1 : tensor.ndim]) != row_shape:
        return None
    strides = tuple(tensor.strides[: tensor.ndim]) if tensor.strides else (*row_shape, 1)
    array = GpuArray((tensor.data or 0) + tensor.byte_offset, strides, element_type)
    array.capsule, array.device, array.row_count = capsule, device_index, tensor.shape[0]
    return array


def get_gpu_queries(points: Any) -> tuple[GpuArray, tuple[int, ...]] | None:
    """Returns a CUDA array of shape (..., 3) flattened to rows, and its leading dimensions. Returns
    None for any other input."""
    if _get_device(points)[0] != CUDA_DEVICE or tuple(getattr(points, "shape", ()))[-1:] != (3,):
        return None
    gpu_points = as_gpu_array(points if len(points.shape) == 2 else points.reshape(-1, 3))
    return None if gpu_points is None else (gpu_points, tuple(points.shape[:-1]))
