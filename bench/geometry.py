"""Reading, sampling and measuring meshes. Open3D does the reading and the nearest-face queries."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import open3d
from numpy.typing import NDArray
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from models.shapes import Array, Cloud, normalize, write_ply

CHUNK_POINT_COUNT = 2_000_000  # points sampled at a time, to bound the memory


@dataclass
class Surface:
    vertices: Array
    faces: NDArray[Any]

    @staticmethod
    def read(path: Path) -> "Surface":
        mesh = open3d.io.read_triangle_mesh(str(path))
        if not mesh.has_triangles():
            raise ValueError(f"{path} contains no triangles")
        return Surface(np.asarray(mesh.vertices), np.asarray(mesh.triangles))

    @cached_property
    def area_vectors(self) -> Array:
        a, b, c = self.vertices[self.faces.T]
        return np.asarray(np.cross(b - a, c - a) / 2)

    @cached_property
    def _scene(self) -> Any:
        """Relative to the first vertex, since Open3D's scene is in single precision."""
        scene = open3d.t.geometry.RaycastingScene()
        scene.add_triangles(
            (self.vertices - self.vertices[0]).astype(np.float32), self.faces.astype(np.uint32)
        )
        return scene

    def sample(self, point_count: int, seed: int = 0) -> Cloud:
        """Returns `count` points, uniformly distributed by area, with their face normals."""
        rng = np.random.default_rng(seed)
        areas = np.linalg.norm(self.area_vectors, axis=1)
        face_indices = rng.choice(len(areas), point_count, p=areas / areas.sum())
        points = np.einsum(
            "nk,nkd->nd",
            rng.dirichlet([1, 1, 1], point_count),
            self.vertices[self.faces[face_indices]],
        )
        return points, normalize(self.area_vectors[face_indices])

    def find_nearest(self, points: Array) -> tuple[Array, Array]:
        """Returns each point's distance from the surface, and the normal at the closest point."""
        points = points - self.vertices[0]
        result = self._scene.compute_closest_points(points.astype(np.float32))
        distances = np.linalg.norm(result["points"].numpy() - points, axis=1)
        return distances, result["primitive_normals"].numpy()

    def cast_rays(self, origins: Array, directions: Array) -> tuple[Array, Array]:
        """Returns each ray's hit distance, and the normal at the hit."""
        result = self._scene.cast_rays(
            np.c_[origins - self.vertices[0], directions].astype(np.float32)
        )
        return result["t_hit"].numpy(), result["primitive_normals"].numpy()

    def compute_distances(self, points: Array) -> Array:
        return self.find_nearest(points)[0]

    def count_components(self) -> int:
        start, end = self.faces.ravel(), np.roll(self.faces, 1, 1).ravel()
        graph = coo_matrix((np.ones(len(start)), (start, end)), (len(self.vertices),) * 2)
        return len(np.unique(connected_components(graph, directed=False)[1][start]))


def read_cloud(path: Path) -> Cloud:
    cloud = open3d.io.read_point_cloud(str(path))
    if not cloud.has_normals():
        raise ValueError(f"{path} contains no points with normals")
    return np.asarray(cloud.points), normalize(np.asarray(cloud.normals))


def is_mesh(path: Path) -> bool:
    """Whether a benchmark input is a mesh to sample. Any other input is a scan."""
    return path.suffix.lower() in (".off", ".obj", ".stl")


def write_sampled_cloud(mesh: Path, point_count: int, cloud: Path, seed: int = 0) -> Path:
    surface, rows = Surface.read(mesh), np.empty((point_count, 6), np.float32)
    for offset in range(0, point_count, CHUNK_POINT_COUNT):
        chunk = surface.sample(min(CHUNK_POINT_COUNT, point_count - offset), seed + offset)
        rows[offset : offset + CHUNK_POINT_COUNT] = np.hstack(chunk)
    write_ply(cloud, rows[:, :3], rows[:, 3:])
    return cloud


def prepare_cloud(path: Path, temp_directory: Path) -> Path:
    """Returns the path of a scan unchanged, or that of a million samples of a mesh."""
    return (
        write_sampled_cloud(path, 1_000_000, temp_directory / "sampled.ply")
        if is_mesh(path)
        else path
    )
