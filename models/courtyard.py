"""Write a terrestrial scan of a courtyard, without normals: python -m models.courtyard FILE.ply"""

import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from models import shapes

Floats = NDArray[np.float64]

SENSOR_POSITION = np.array([0.0, 0.0, 2.2])
BOXES = [
    ((-7, -7, -1), (7, 7, 0)),  # the ground
    ((-7, 6.5, 0), (7, 7, 3)),
    ((-7, -7, 0), (-6.5, 7, 3)),
    ((2, 1.5, 0), (2.8, 2.3, 0.6)),  # a plinth
    ((-3.5, -2, 0), (-2.9, 0, 0.45)),  # a bench
    *(((-3, 6.5 - 0.4 * k, 0), (0, 6.5, 1 - 0.2 * k)) for k in range(1, 5)),  # steps
    *(((-5.2, y, 0), (-4.8, y + 0.4, 3)) for y in (-5, -2.5, 0, 2.5)),  # pillars
]
SPHERES = [((2.4, 1.9, 1.0), 0.45), ((-1.5, 2.5, 0.3), 0.35)]


def cast_rays(rays: Floats) -> Floats:
    """Returns the distance to each ray's first hit, or infinity."""
    ranges = np.full(len(rays), np.inf)
    for box_min, box_max in BOXES:
        slab_distances = np.stack(
            [(box_min - SENSOR_POSITION) / rays, (box_max - SENSOR_POSITION) / rays]
        )
        t_enter, t_exit = slab_distances.min(0).max(1), slab_distances.max(0).min(1)
        ranges = np.where((t_enter > 0) & (t_enter < t_exit), np.minimum(t_enter, ranges), ranges)
    for center, radius in SPHERES:
        t_closest = rays @ (center - SENSOR_POSITION)
        discriminant = radius**2 - np.sum((center - SENSOR_POSITION) ** 2) + t_closest**2
        t_enter = t_closest - np.sqrt(np.abs(discriminant))
        ranges = np.where((discriminant > 0) & (t_enter > 0), np.minimum(t_enter, ranges), ranges)
    return ranges


def simulate_scan(step: float = 0.15, noise: float = 0.002) -> Floats:
    """Scans columns of rays, `step` degrees apart."""
    azimuth, elevation = np.meshgrid(
        np.radians(np.arange(0.01, 360, step)),
        np.radians(np.arange(-75.01, 15, step)),
        indexing="ij",
    )
    rays = np.stack(
        [
            np.cos(elevation) * np.cos(azimuth),
            np.cos(elevation) * np.sin(azimuth),
            np.sin(elevation),
        ],
        -1,
    )
    rays = rays.reshape(-1, 3)
    ranges = cast_rays(rays) + np.random.default_rng(0).normal(0, noise, len(rays))
    is_hit = np.isfinite(ranges)
    points: Floats = SENSOR_POSITION + rays[is_hit] * ranges[is_hit, None]
    return points


if __name__ == "__main__":
    shapes.write_ply(Path(sys.argv[1]), simulate_scan(), None)
