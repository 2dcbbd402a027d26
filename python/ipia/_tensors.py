"""Export of the library's device arrays through the DLPack protocol."""

import ctypes
import sys
from ctypes import c_char_p, c_int, c_void_p
from typing import Any, NamedTuple

from ipia._calls import Handle
from ipia._dlpack import CPU_DEVICE, CUDA_DEVICE, DLTensor
from ipia._library import library

_CAPSULE_NAME = b"dltensor"  # a consumer renames the capsule, and then owns its tensor
_Destructor = ctypes.PYFUNCTYPE(None, c_void_p)


class _ManagedTensor(ctypes.Structure):
    _fields_ = (
        ("tensor", DLTensor),
        ("manager", c_void_p),
        ("deleter", ctypes.CFUNCTYPE(None, c_void_p)),
    )


_create_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, c_void_p, c_char_p, _Destructor)(
    ("PyCapsule_New", ctypes.pythonapi)
)
# These two take an address, since a capsule that is being destroyed must get no new reference.
_is_valid_capsule = ctypes.PYFUNCTYPE(c_int, c_void_p, c_char_p)(
    ("PyCapsule_IsValid", ctypes.pythonapi)
)
_get_capsule_pointer = ctypes.PYFUNCTYPE(c_void_p, c_void_p, c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _delete_unconsumed(capsule_address: int) -> None:
    if _is_valid_capsule(capsule_address, _CAPSULE_NAME):
        address = _get_capsule_pointer(capsule_address, _CAPSULE_NAME)
        _ManagedTensor.from_address(address).deleter(address)


_capsule_destructor = _Destructor(_delete_unconsumed)


class Tensor:
    """An array on the device that computed it, for `torch.from_dlpack` and similar functions. Its
    computation has finished, so it is valid on any stream."""

    def __init__(self, handle: Handle) -> None:
        self._handle = handle

    def __dlpack_device__(self) -> tuple[int, int]:
        device_index = library.ipia_tensor_device(self._handle)
        return (CPU_DEVICE, 0) if device_index < 0 else (CUDA_DEVICE, device_index)

    def __dlpack__(
        self,
        *,
        stream: Any = None,
        max_version: tuple[int, int] | None = None,
        dl_device: tuple[int, int] | None = None,
        copy: bool | None = None,
    ) -> object:
        if copy or dl_device not in (None, self.__dlpack_device__()):
            raise BufferError(
                f"an ipia.Tensor is never copied (copy={copy}, dl_device={dl_device})"
            )
        address = library.ipia_tensor_to_dlpack(self._handle)
        if not address:
            raise MemoryError("out of memory")
        return _create_capsule(address, _CAPSULE_NAME, _capsule_destructor)


class MeshTensors(NamedTuple):
    """In the order of the IPIA_MESH_* constants. `values` has a column for each numeric field,
    followed by one for each label field."""

    vertices: Tensor
    faces: Tensor
    colors: Tensor | None
    normals: Tensor | None
    confidence: Tensor | None
    values: Tensor | None


def get_mesh_tensors(mesh: Handle) -> MeshTensors | None:
    tensors: list[Any] = []
    for index in range(len(MeshTensors._fields)):
        handle = Handle("tensor")
        handle._as_parameter_.value = library.ipia_mesh_tensor(mesh, index)
        tensors.append(Tensor(handle) if handle._as_parameter_ else None)
    return MeshTensors(*tensors) if tensors[0] else None


def convert_like(template: Any, handle: Handle, shape: tuple[int, ...]) -> Any:
    """Converts the tensor to an array of `template`'s library, if that has `from_dlpack`."""
    if hasattr(template, "__array_namespace__"):
        namespace = template.__array_namespace__()
    else:
        namespace = sys.modules.get(type(template).__module__.partition(".")[0])
    from_dlpack = getattr(namespace, "from_dlpack", None)
    return from_dlpack(Tensor(handle)).reshape(shape) if from_dlpack else Tensor(handle)
