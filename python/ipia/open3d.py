"""A drop-in replacement for Open3D's Poisson reconstruction. It imports Open3D only when called.

mesh, densities = ipia.open3d.create_from_point_cloud_poisson(pcd, depth=9)
"""

from typing import Any

import numpy as np

from ipia._fit import reconstruct


def create_from_point_cloud_poisson(
    pcd: Any,
    depth: int = 8,
    width: float = 0,
    scale: float = 1.1,
    linear_fit: bool = False,
    n_threads: int = -1,
    full_depth: int = 5,
    samples_per_node: float = 1.5,
    point_weight: float = 2.0,
) -> tuple[Any, Any]:
    """Returns an open3d.geometry.TriangleMesh, and the density at each vertex in octree depths.

    `depth` limits the resolution, and `width` sets the finest cell size instead. `linear_fit`,
    `full_depth`, `samples_per_node` and `point_weight` tune Poisson's solver, and are ignored. The
    mesh is already trimmed to the points, so it needs no trimming by density. `pcd` may be a tensor
    point cloud.
    """
    import open3d

    if scale < 1 or depth < 2:
        raise ValueError(f"scale must be at least 1 and depth at least 2, not {scale} and {depth}")
    if hasattr(pcd, "to_legacy"):
        pcd = pcd.to_legacy()
    if not hasattr(pcd, "has_normals"):
        raise TypeError(f"pcd must be an Open3D point cloud, not {type(pcd).__name__}")
    result = reconstruct(
        np.asarray(pcd.points),
        np.asarray(pcd.normals) if pcd.has_normals() else None,
        np.asarray(pcd.colors).clip(0, 1) if pcd.has_colors() else None,
        cell_size=width,
        max_resolution=max(round(1.1 * 2 ** min(depth, 24) / scale), 2),
        threads=max(n_threads, 0),
        vertex_normals=True,
        density=True,
    )
    to_vectors = open3d.utility.Vector3dVector
    mesh = open3d.geometry.TriangleMesh()
    mesh.vertices = to_vectors(result.vertices)
    mesh.triangles = open3d.utility.Vector3iVector(result.faces)
    mesh.vertex_normals = to_vectors(np.asarray(result.normals, np.float64))
    if result.colors is not None:
        mesh.vertex_colors = to_vectors(result.colors / 255)
    return mesh, open3d.utility.DoubleVector(np.asarray(result.confidence, np.float64))
