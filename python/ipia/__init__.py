"""Point clouds to triangle meshes, on CUDA or the CPU.

mesh = ipia.reconstruct(points)
mesh.save("mesh.ply")
"""

from ipia import open3d
from ipia._cloud import Cloud, read
from ipia._context import Context
from ipia._errors import DataError, DeviceError, Error, FileError, FormatError, IpiaWarning
from ipia._files import reconstruct_files
from ipia._fit import Field, curves, fit, reconstruct
from ipia._library import library as _library
from ipia._options import Options
from ipia._results import Curves, Mesh, read_mesh
from ipia._tensors import MeshTensors, Tensor

__version__: str = _library.ipia_version().decode()

__all__ = [
    "Cloud",
    "Context",
    "Curves",
    "DataError",
    "DeviceError",
    "Error",
    "Field",
    "FileError",
    "FormatError",
    "IpiaWarning",
    "Mesh",
    "MeshTensors",
    "Options",
    "Tensor",
    "curves",
    "fit",
    "open3d",
    "read",
    "read_mesh",
    "reconstruct",
    "reconstruct_files",
]
