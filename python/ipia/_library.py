"""ctypes declarations of ipia.h. ctypes releases the GIL for the duration of each call."""

import ctypes
from ctypes import c_char_p, c_double, c_int, c_int32, c_size_t, c_uint64, c_void_p
from pathlib import Path
from typing import Any

from _ipia_command import export_pyproj_directory

ProgressCallback = ctypes.CFUNCTYPE(c_int, c_void_p, c_char_p, c_double)
LogCallback = ctypes.CFUNCTYPE(None, c_void_p, c_int, c_char_p)


class OptionsStruct(ctypes.Structure):
    _fields_ = (
        ("size", c_size_t),
        ("cell_size", c_double),
        ("resolution", c_int32),
        ("method", c_int32),
        ("surface", c_int32),
        ("normals", c_int32),
        ("attributes", c_int32),
        ("max_iterations", c_int32),
        ("tolerance", c_double),
        ("viewpoint", c_void_p),
        ("sigma", c_double),
        ("epsilon", c_double),
        ("constraints", c_void_p),
        ("constraint_count", c_size_t),
        ("offsets", c_int32),
        ("threads", c_int32),
        ("backend", c_int32),
        ("device", c_int32),
        ("operator_kind", c_int32),
        ("dimensions", c_int32),
        ("columns", c_char_p),
        ("progress", ProgressCallback),
        ("log", LogCallback),
        ("user", c_void_p),
        ("uniform", c_int32),
        ("up", c_int32),
        ("classes", c_char_p),
        ("max_faces", c_uint64),
        ("max_memory", c_uint64),
        ("temp_dir", c_char_p),
        ("sensors", c_char_p),
        ("seen_from", c_int32),
        ("texture", c_int32),
        ("fill_holes", c_double),
        ("max_resolution", c_int32),
        ("ascii", c_int32),
        ("edges", c_int32),
        ("max_error", c_double),
        ("poses", c_char_p),
        ("carry", c_char_p),
        ("carry_labels", c_char_p),
        ("crop", c_char_p),
        ("base", c_char_p),
        ("check", c_double),
        ("keep_on_device", c_int32),
        ("crs", c_char_p),
    )


# The C types of the declarations below. Every pointer other than a string is passed as `void *`.
_STATUS = c_int
_PATH = c_char_p
_CLOUD = _CONTEXT = _CURVES = _FIELD = _MESH = _TENSOR = _OPTIONS = c_void_p
_ARRAY = _GPU_ARRAY = c_void_p  # a host array, and an ipia_array
_OUTPUT = c_void_p  # the address of a variable that receives a result

# For each function `ipia_NAME`: its result type and its argument types.
_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "version": (c_char_p, []),
    "last_error": (c_char_p, []),
    "options_init": (None, [_OPTIONS, c_size_t]),
    "cloud_create": (_STATUS, [_ARRAY, _ARRAY, _ARRAY, c_size_t, c_int, _OUTPUT]),
    "cloud_create_seen": (_STATUS, [_ARRAY, _ARRAY, _ARRAY, _ARRAY, c_size_t, _OUTPUT]),
    "cloud_create_carrying": (_STATUS, [*[_ARRAY] * 5, c_size_t, _OPTIONS, _OUTPUT]),
    "cloud_create_cuda_carrying": (_STATUS, [*[_GPU_ARRAY] * 5, c_size_t, _OPTIONS, _OUTPUT]),
    "cloud_read": (_STATUS, [_ARRAY, c_size_t, _OPTIONS, _OUTPUT]),
    "cloud_count": (c_size_t, [_CLOUD]),
    "cloud_copy_points": (None, [_CLOUD, _ARRAY]),
    "cloud_normals": (_ARRAY, [_CLOUD]),
    "cloud_colors": (_ARRAY, [_CLOUD]),
    "cloud_crs": (c_char_p, [_CLOUD]),
    "cloud_free": (None, [_CLOUD]),
    "context_create": (_STATUS, [_OPTIONS, _OUTPUT]),
    "context_trim": (None, [_CONTEXT, c_size_t]),
    "context_free": (None, [_CONTEXT]),
    "reconstruct": (_STATUS, [_CONTEXT, _CLOUD, _OPTIONS, _OUTPUT]),
    "reconstruct_files": (_STATUS, [_CONTEXT, *[_ARRAY, c_size_t] * 2, _OPTIONS, _OUTPUT]),
    "report_free": (None, [_ARRAY]),
    "mesh_vertex_count": (c_size_t, [_MESH]),
    "mesh_face_count": (c_size_t, [_MESH]),
    "mesh_vertices": (_ARRAY, [_MESH]),
    "mesh_faces": (_ARRAY, [_MESH]),
    "mesh_colors": (_ARRAY, [_MESH]),
    "mesh_normals": (_ARRAY, [_MESH]),
    "mesh_confidence": (_ARRAY, [_MESH]),
    "mesh_values": (_ARRAY, [_MESH]),
    "mesh_report": (c_char_p, [_MESH]),
    "mesh_write": (_STATUS, [_MESH, _PATH, _OPTIONS]),
    "mesh_read": (_STATUS, [_PATH, _OPTIONS, _OUTPUT]),
    "mesh_distances": (_STATUS, [_CONTEXT, _MESH, _ARRAY, c_size_t, _OPTIONS, _ARRAY]),
    "mesh_distances_cuda": (_STATUS, [_CONTEXT, _MESH, _GPU_ARRAY, c_size_t, c_int, _OUTPUT]),
    "mesh_pack": (c_size_t, [_MESH, _ARRAY]),
    "mesh_unpack": (_STATUS, [_ARRAY, c_size_t, _OUTPUT]),
    "mesh_tensor": (_TENSOR, [_MESH, c_int]),
    "mesh_free": (None, [_MESH]),
    "fit": (_STATUS, [_CONTEXT, _CLOUD, _OPTIONS, _OUTPUT]),
    "field_evaluate": (_STATUS, [_FIELD, _ARRAY, c_size_t, _ARRAY, _ARRAY]),
    "field_evaluate_cuda": (_STATUS, [_FIELD, _GPU_ARRAY, c_size_t, c_int, _OUTPUT, _OUTPUT]),
    "field_mesh": (_STATUS, [_FIELD, _OPTIONS, _OUTPUT]),
    "field_curves": (_STATUS, [_FIELD, _OPTIONS, _OUTPUT]),
    "field_free": (None, [_FIELD]),
    "curves_count": (c_size_t, [_CURVES]),
    "curves_polyline": (_ARRAY, [_CURVES, c_size_t, _OUTPUT]),
    "curves_write": (_STATUS, [_CURVES, _CLOUD, _PATH]),
    "curves_free": (None, [_CURVES]),
    "tensor_device": (c_int, [_TENSOR]),
    "tensor_to_dlpack": (c_void_p, [_TENSOR]),
    "tensor_free": (None, [_TENSOR]),
}


def _load_library() -> ctypes.CDLL:
    export_pyproj_directory()
    shared_library = ctypes.CDLL(str(Path(__file__).with_name("libipia.so")))
    for name, signature in _SIGNATURES.items():
        function = getattr(shared_library, f"ipia_{name}")
        function.restype, function.argtypes = signature
    return shared_library


library = _load_library()
