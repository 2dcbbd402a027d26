"""Simulated scanning defects. Lengths are fractions of the bounding box diagonal."""

import numpy as np
from scipy.spatial import cKDTree

from models.shapes import Array, Cloud, normalize


def compute_diagonal(points: Array) -> float:
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def add_noise(cloud: Cloud, deviation: float) -> Cloud:
    """Adds Gaussian noise: `deviation` to the positions, and 100 times that to the normals."""
    points, normals = cloud
    noise = deviation * np.random.default_rng(1).normal(size=(2, *points.shape))
    return points + compute_diagonal(points) * noise[0], normalize(normals + 100 * noise[1])


def cut_holes(cloud: Cloud, hole_count: int, radius: float) -> Cloud:
    points, normals = cloud
    is_kept = cKDTree(points[:hole_count]).query(points)[0] > radius * compute_diagonal(points)
    return points[is_kept], normals[is_kept]


def thin_one_half(cloud: Cloud) -> Cloud:
    """Removes 90% of the points whose x is above the median."""
    points, normals = cloud
    is_kept = (points[:, 0] < np.median(points[:, 0])) | (np.arange(len(points)) % 10 == 0)
    return points[is_kept], normals[is_kept]


def add_outliers(cloud: Cloud, fraction: float) -> Cloud:
    points, normals = cloud
    rng, shape = np.random.default_rng(2), (int(fraction * len(points)), 3)
    outliers = rng.uniform(points.min(0), points.max(0), shape)
    return np.vstack([points, outliers]), np.vstack([normals, normalize(rng.normal(size=shape))])
