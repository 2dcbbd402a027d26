"""Scans with ground-truth orientation, and their augmentation by typical preprocessing."""

import subprocess
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from bench.geometry import Surface, is_mesh
from models.shapes import Array, normalize

MAX_POINTS, MAX_RAYS = 250_000, 4000
AXES = {"z": (0, 0, 1), "y": (0, 1, 0), "-y": (0, -1, 0)}


@dataclass(frozen=True)
class Scan:
    name: str
    points: Array
    view_vectors: Array  # from each point to its sensor, or else its normal
    kind: str  # "sky", "sensors", "normals", or "solid" (must be classified as an object)
    up: tuple[int, int, int] = (0, 0, 1)

    def select_points(self, selection: Any) -> "Scan":
        return replace(
            self, points=self.points[selection], view_vectors=self.view_vectors[selection]
        )

    @cached_property
    def spacing(self) -> float:
        """Estimates the point spacing as the median 8th-neighbor distance divided by sqrt(2)."""
        subsample = self.points[:: len(self.points) // 2000 + 1]
        distances = cKDTree(self.points, balanced_tree=False).query(subsample, 9)[0]
        return float(np.median(distances[:, -1]) / np.sqrt(2))


def load_scan(hypotheses_tool: Path, description: str) -> Scan:
    """Loads PATH[:sky|:origin][:y|:-y]. A .txt with the same stem holds the sensor positions."""
    name, *modifiers = description.split(":")
    path, up = (
        Path(name),
        next((AXES[modifier] for modifier in modifiers if modifier in AXES), AXES["z"]),
    )
    if path.suffix == ".off" and is_mesh(path):
        return Scan(path.stem, *Surface.read(path).sample(60_000), "solid")
    sensors = [
        trajectory_path
        for trajectory_path in [path.with_suffix(".txt")]
        if trajectory_path.exists()
    ]
    process = subprocess.run(
        [hypotheses_tool, "truth", path, *sensors], capture_output=True, check=True
    )
    points, view_vectors = np.hsplit(np.frombuffer(process.stdout).reshape(-1, 6), 2)
    if "sky" in modifiers:
        return Scan(
            path.stem, points, 0 * points + np.ptp(points, axis=0).max() * np.array(up), "sky", up
        )
    if "origin" in modifiers:
        return Scan(path.stem, points, -points, "sensors", up).select_points(points.any(1))
    if not view_vectors.any():
        raise ValueError(f"{path} has no sensors or normals: add :sky or :origin")
    are_normals = np.allclose(np.median(np.linalg.norm(view_vectors, axis=1)), 1, atol=1e-3)
    return Scan(path.stem, points, view_vectors, "solid" if are_normals else "sensors", up)


def downsample_voxels(points: Array, voxel_size: float) -> NDArray[np.intp]:
    voxels = np.floor((points - points.min(0)) / voxel_size).astype(np.int64)
    return np.unique(voxels @ [1, 1 << 21, 1 << 42], return_index=True)[1]


def crop_randomly(scan: Scan, rng: np.random.Generator) -> Scan:
    horizontal = scan.points[:, np.equal(scan.up, 0)]
    distances = abs((horizontal - rng.choice(horizontal)) * [1, 2 ** rng.uniform(-1, 1)]).max(1)
    return scan.select_points(distances < np.quantile(distances[::7], rng.uniform(0.15, 0.7)))


def choose_rotation(scan: Scan, rng: np.random.Generator) -> Rotation:
    """Draws a random rotation. Most keep the up axis along z or y."""
    choice = rng.random()
    if choice < {"sensors": 0.2, "solid": 0.25, "sky": 0.05, "normals": 0}[scan.kind]:
        return Rotation.random(random_state=rng)
    rotation = Rotation.from_rotvec(
        np.multiply(scan.up, rng.uniform(0, 2 * np.pi) * (choice < 0.65))
    )
    if 0.25 < choice < 0.4 and scan.kind != "normals":
        other_axis = AXES["y" if scan.up[2] else "z"]
        return Rotation.from_rotvec(np.pi / 2 * np.cross(scan.up, other_axis)) * rotation
    return rotation


def augment(
    scan: Scan, spacing: float, rng: np.random.Generator, keep_complete: bool
) -> tuple[Scan, Scan]:
    """Splits a scan into input points and 10% of held-out rays, which are voxel-downsampled to
    weight by area. Unless `keep_complete` is set, it may also be cropped and downsampled."""
    if not keep_complete and rng.random() < 0.6:
        scan = crop_randomly(scan, rng)
    is_held_out = rng.random(len(scan.points)) < 0.1
    input_scan, rays = scan.select_points(~is_held_out), scan.select_points(is_held_out)
    if not keep_complete and rng.random() < 0.45:
        input_scan = input_scan.select_points(
            downsample_voxels(input_scan.points, spacing * rng.uniform(1, 4))
        )
    input_scan = input_scan.select_points(rng.permutation(len(input_scan.points))[:MAX_POINTS])
    rays = rays.select_points(
        rng.permutation(downsample_voxels(rays.points, 8 * spacing))[:MAX_RAYS]
    )
    rotation, extent = choose_rotation(scan, rng), np.ptp(input_scan.points, axis=0).max()
    translations = [
        np.zeros(3),
        -rotation.apply(input_scan.points.mean(0)),
        extent * rng.normal(size=3),
        extent * np.array([900, 7000, 1]),
    ]
    translation = translations[rng.choice(4, p=[0.45, 0.25, 0.1, 0.2])]
    if keep_complete and scan.kind == "sensors" and rng.random() < 0.7:  # keep the sensor's frame
        rotation, translation = Rotation.identity(), np.zeros(3)
    up = tuple(np.round(rotation.apply(scan.up)).astype(int))
    input_scan, rays = (
        replace(
            subset,
            points=rotation.apply(subset.points) + translation,
            view_vectors=rotation.apply(subset.view_vectors),
            up=up,
        )
        for subset in (input_scan, rays)
    )
    return input_scan, rays


def write_scan(scan: Scan, path: Path) -> Path:
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(scan.points)}\n"
    header += "".join(f"property double {axis}\n" for axis in "xyz") + "end_header\n"
    path.write_bytes(header.encode() + scan.points.astype("<f8").tobytes())
    return path


def get_view_directions(scan: Scan) -> Array:
    return normalize(scan.view_vectors)
