"""Write the inputs of a documented recipe to the working directory: python -m models.jobs JOB"""

import json
import sys
from pathlib import Path

import numpy as np

from models import shapes

MAP_OFFSET = np.array([500_000.0, 4_000_000.0, 100.0])
ROOM_SIZE = np.array([8.0, 6.0, 3.0])


def write_columns(name: str, header: str, *columns: shapes.Array) -> None:
    np.savetxt(name, np.column_stack(columns), "%.12g", ",", header=header, comments="")


def write_survey(rng: np.random.Generator) -> None:
    """Two surveys of a cone of radius 10, of 314 and 628 cubic meters, and a crop polygon."""
    for name, apex_height in ("march.csv", 3), ("june.csv", 6):
        x, y = rng.uniform(-20, 20, (2, 40_000))
        z = 0.05 * x + apex_height * (1 - np.hypot(x, y) / 10).clip(0) + rng.normal(0, 0.02, len(x))
        write_columns(name, "x,y,z", np.c_[x, y, z] + MAP_OFFSET)
    ring = MAP_OFFSET[:2] + np.array([[-13, -13], [13, -13], [15, 12], [-12, 14], [-13, -13]])
    polygon = {"type": "Polygon", "coordinates": [ring.tolist()]}
    Path("site.geojson").write_text(json.dumps(polygon))


def write_part(rng: np.random.Generator) -> None:
    """A block of 60 by 40 by 20 millimetres, without normals."""
    half_extents = np.array([30.0, 20.0, 10.0])
    points = rng.uniform(-half_extents, half_extents, (60_000, 3))
    face_axes = (
        np.arange(len(points)),
        rng.choice(3, len(points), p=1 / half_extents / (1 / half_extents).sum()),
    )
    points[face_axes] = np.sign(points[face_axes]) * half_extents[face_axes[1]]
    write_columns("part.csv", "x,y,z", points + rng.normal(0, 0.02, points.shape))


def write_drive(rng: np.random.Generator) -> None:
    """Twelve sweeps of a room, each in the sensor's frame, and their poses in TUM format."""
    Path("frames").mkdir(exist_ok=True)
    poses = []
    for k in range(12):
        position, angle = np.array([1.5 + 0.45 * k, 3 + np.sin(k), 1]), 0.3 * k
        rays = rng.normal(size=(8000, 3))
        hits = rays * (((rays > 0) * ROOM_SIZE - position) / rays).min(axis=1, keepdims=True)
        local_xy = (hits[:, 0] + 1j * hits[:, 1]) * np.exp(-1j * angle)
        intensity = (hits[:, 2] + position[2]) / ROOM_SIZE[2]
        np.c_[local_xy.real, local_xy.imag, hits[:, 2], intensity].astype("<f4").tofile(
            f"frames/{k}.bin"
        )
        poses.append([0.1 * k, *position, 0, 0, np.sin(angle / 2), np.cos(angle / 2)])
    np.savetxt("poses.txt", poses)


def write_photos(rng: np.random.Generator) -> None:
    """A colored knot with a binary segmentation label, of which 5% are flipped."""
    points, normals = shapes.knot(40_000)
    segment = (points[:, 0] > 0) ^ (rng.random(len(points)) < 0.05)
    header = "x,y,z,nx,ny,nz,red,green,blue,segment"
    write_columns(
        "dense.csv",
        header,
        points,
        normals,
        np.round(140 + 90 * normals),
        segment.astype(np.float64),
    )


if __name__ == "__main__":
    jobs = {
        "survey": write_survey,
        "part": write_part,
        "drive": write_drive,
        "photos": write_photos,
    }
    jobs[sys.argv[1]](np.random.default_rng(1))
