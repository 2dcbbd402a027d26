"""Synthetic scans of kinds that are rare in public data: plain solids, thin plates, structures
sampled uniformly from all sides, and bare terrain. Each call draws new proportions."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from bench.sides.scans import Scan
from models import shapes
from models.shapes import Array, Cloud, normalize

POINT_COUNT = 40_000
UP = np.array([0.0, 0, 1])


def sample_boxes(rng: Generator, boxes: list[list[float]], point_count: int = POINT_COUNT) -> Cloud:
    """Samples the surface of a union of boxes uniformly. Each box is its min and max corner."""
    box_min, box_max = np.hsplit(np.array(boxes, float), 2)
    areas = ((box_max - box_min).prod(1, keepdims=True) / (box_max - box_min)).ravel()
    box, axis = np.divmod(rng.choice(len(areas), point_count, p=areas / areas.sum()), 3)
    normals = np.eye(3)[axis] * rng.choice([-1, 1], (point_count, 1))
    fractions = np.where(normals, (normals + 1) / 2, rng.random((point_count, 3)))
    points = box_min[box] + fractions * (box_max - box_min)[box]
    offset_points = (points + 1e-6 * normals)[:, None]
    is_exposed = ~((offset_points > box_min) & (offset_points < box_max)).all(2).any(1)
    return points[is_exposed], normals[is_exposed]


def sample_boxes_on_ground(rng: Generator, boxes: list[list[float]], half_size: float) -> Cloud:
    points, normals = sample_boxes(
        rng, [[-half_size, -half_size, -1e-3, half_size, half_size, 0], *boxes], 4 * POINT_COUNT
    )
    is_kept = (points[:, 2] > -1e-9) & (abs(points[:, :2]).max(1) < half_size - 1e-9)
    return points[is_kept], normals[is_kept]


def sweep_profile(
    rng: Generator, profile: list[list[float]], is_revolved: bool, length: float = 1
) -> Cloud:
    """Revolves an (x, z) profile about z, or extrudes it along y. A segment along +x faces up."""
    corners = np.array(profile, float)
    segment_vectors = np.diff(corners, axis=0)
    segment = rng.choice(
        len(segment_vectors),
        4 * POINT_COUNT,
        p=(segment_lengths := np.hypot(*segment_vectors.T)) / segment_lengths.sum(),
    )
    x, z = (corners[segment] + rng.random((len(segment), 1)) * segment_vectors[segment]).T
    normal_x, normal_z = (
        -segment_vectors[segment, 1] / segment_lengths[segment],
        segment_vectors[segment, 0] / segment_lengths[segment],
    )
    if not is_revolved:
        return np.c_[x, length * rng.random(len(x)), z], np.c_[normal_x, 0 * x, normal_z]
    angle, is_kept = 2 * np.pi * rng.random(len(x)), rng.random(len(x)) * x.max() < x
    cos, sin = np.cos(angle), np.sin(angle)
    return np.c_[x * cos, x * sin, z][is_kept], np.c_[normal_x * cos, normal_x * sin, normal_z][
        is_kept
    ]


def intersect_boxes(
    sensor: Array, rays: Array, boxes: list[list[float]], max_range: float
) -> Cloud:
    """Returns the rays' first hits and the vectors back to the sensor. A ray that starts inside a
    box hits its interior."""
    box_min, box_max = np.hsplit(np.array(boxes, float), 2)
    slab_distances = (np.stack([box_min, box_max])[:, None] - sensor) / (rays[:, None] + 1e-12)
    t_enter, t_exit = slab_distances.min(0).max(2), slab_distances.max(0).min(2)
    ranges = np.where(
        (t_enter < t_exit) & (t_exit > 0), np.where(t_enter > 0, t_enter, t_exit), np.inf
    ).min(1)
    hits = rays[ranges < max_range] * ranges[ranges < max_range, None]
    return hits, -hits


def generate_clutter(rng: Generator, box_count: int, radius: float) -> list[list[float]]:
    angle, distance = 2 * np.pi * rng.random(box_count), rng.uniform(0.4, 0.8, box_count) * radius
    centers = np.c_[distance * np.cos(angle), distance * np.sin(angle), 0 * distance]
    half_extents = rng.uniform(0.04, 0.2, (box_count, 3)) * radius
    return list(np.c_[centers - half_extents, centers + half_extents].tolist())


def generate_solid(rng: Generator) -> Cloud:
    x, y, z = rng.uniform(0.4, 1, 3)
    points, normals = sample_boxes(
        rng, [[0, 0, 0, x, y, z], [0, 0, 0, *rng.uniform(0.3, 1.2, 3)]][: rng.integers(1, 3)]
    )
    is_visible = (normals[:, 2] > -1) | (rng.random() < 0.6)
    return points[is_visible], normals[is_visible]


def generate_rounded(rng: Generator) -> Cloud:
    sphere, size = (
        normalize(rng.normal(size=(POINT_COUNT, 3))),
        rng.uniform(0.15, 1, 3) ** rng.integers(2),
    )
    choices = [
        (sphere * size, normalize(sphere / size)),
        shapes.torus(POINT_COUNT),
        shapes.knot(POINT_COUNT),
    ]
    points, normals = choices[rng.choice(3, p=[0.6, 0.2, 0.2])]
    is_visible = points[:, 2] > rng.choice([0, -np.inf, -np.inf])
    return points[is_visible], normals[is_visible]


def generate_plates(rng: Generator) -> Cloud:
    thickness, length, width = rng.uniform(0.03, 0.08), rng.uniform(1, 4), rng.uniform(0.6, 1)
    flange, web = (
        [0, 0, 0, length, width, thickness],
        [0, (offset := rng.choice([0, width / 2])), 0, length, offset + thickness, 1],
    )
    boxes = [flange, web, [0, 0, 1 - thickness, length, width, 1]][: rng.integers(1, 4)]
    return sample_boxes(rng, boxes, 3 * POINT_COUNT)


def generate_dish(rng: Generator) -> Cloud:
    """A bowl on a table."""
    base_radius, top_radius, height, thickness = rng.uniform(
        [0.3, 0.7, 0.5, 0.06], [0.7, 1, 1.2, 0.12]
    )
    inner = [[0, thickness], [base_radius - thickness, thickness], [top_radius - thickness, height]]
    return sweep_profile(
        rng, [*inner, [top_radius, height], [base_radius, 0], [rng.uniform(1.5, 3), 0]], True
    )


def generate_on_table(rng: Generator) -> Cloud:
    radius, angle = rng.uniform(0.2, 0.5), np.linspace(0, rng.uniform(1.6, 2.8), 30)
    sphere = radius * np.c_[np.sin(angle), np.cos(angle) - np.cos(angle[-1])]
    return sweep_profile(rng, [*sphere.tolist(), [1, 0]], True)


def generate_structure(rng: Generator) -> Cloud:
    """A deck on piers, or a table on its legs."""
    x, y, height, thickness = rng.uniform([5, 2, 3, 0.5], [12, 8, 7, 1.2])
    piers = [
        [center_x - (half_width := rng.uniform(0.5, 3)), -y, 0, center_x + half_width, y, height]
        for center_x in (-x, x)
    ]
    return sample_boxes_on_ground(
        rng, [*piers, [-x, -y, height - thickness, x, y, height]], rng.uniform(15, 22)
    )


def generate_cliff(rng: Generator) -> Cloud:
    """A cliff, possibly with an overhang."""
    base_x, overhang, height, ground_rise = rng.uniform([10, -1, 6, 0], [30, 5, 14, 2])
    profile = [
        [0, -ground_rise],
        [base_x, 0],
        [base_x, height / 4],
        [base_x - overhang, height * 0.7],
        [base_x - overhang, height],
        [45, height + ground_rise],
    ]
    return sweep_profile(rng, profile, False, rng.uniform(25, 60))


def generate_canyon(rng: Generator) -> Cloud:
    width, left, right = rng.uniform([8, 4, 4], [20, 10, 10])
    return sweep_profile(
        rng, [[0, left], [0, 0], [width, 0], [width, right]], False, rng.uniform(20, 50)
    )


def generate_land(rng: Generator) -> Cloud:
    """Rolling or flat terrain, in a square or a strip."""
    xy = rng.random((POINT_COUNT, 2)) * [100, rng.choice([100, 100, 60, 4])]
    waves = np.sin(xy @ rng.normal(0, 0.05, (2, 4)) + 6 * rng.random(4)).sum(1)
    height = rng.choice([0, 1, 3]) * waves + xy @ rng.normal(0, 0.1, 2)
    return np.c_[xy, height] + rng.uniform([-50, -50, -20], [0, 0, 60]), 0 * xy[:, :1] + 100 * UP


def generate_earthwork(rng: Generator) -> Cloud:
    """A stockpile or a pit, with or without the surrounding ground."""
    xy = rng.uniform(-50, 50, (POINT_COUNT, 2))
    distance = np.hypot(*xy.T) / rng.uniform(20, 45)
    shape = (1 - distance).clip(0) if rng.random() < 0.5 else np.exp(-2 * distance**2)
    is_kept = (distance < 1) | (rng.random() < 0.6)
    height = shape * rng.uniform(5, 20) * rng.choice([-1, 1])
    return np.c_[xy, height][is_kept], (0 * xy[:, :1] + 100 * UP)[is_kept]


def generate_town(rng: Generator) -> Cloud:
    """Roofs and bare ground, scanned from directly above."""
    xy, height = rng.uniform(0, 60, (POINT_COUNT, 2)), np.zeros(POINT_COUNT)
    for center in rng.uniform(5, 55, (rng.integers(1, 12), 2)):
        height[(abs(xy - center) < rng.uniform(3, 7, 2)).all(1)] = rng.uniform(3, 12)
    return np.c_[xy, height], 0 * xy[:, :1] + 100 * UP


def scan_from_tripod(rng: Generator, boxes: list[list[float]], height: float) -> Cloud:
    """A terrestrial scan, which may cover only a narrow band of elevations."""
    max_elevation = rng.choice([0.25, 1.3, 1.5])
    elevation, azimuth = np.meshgrid(
        np.linspace(-max_elevation, max_elevation, 110), np.linspace(0, 2 * np.pi, 400)
    )
    rays = np.stack(
        [
            np.cos(elevation) * np.cos(azimuth),
            np.cos(elevation) * np.sin(azimuth),
            np.sin(elevation),
        ],
        2,
    )
    return intersect_boxes(height * UP, rays.reshape(-1, 3), boxes, rng.uniform(12, 25))


def generate_yard(rng: Generator) -> Cloud:
    return scan_from_tripod(
        rng, [[-50, -50, -1, 50, 50, 0], *generate_clutter(rng, int(rng.integers(4)), 6)], 1.5
    )


def generate_room(rng: Generator) -> Cloud:
    """A nearly empty room. The origin is either the scanner or a random position."""
    radius = rng.uniform(2, 6)
    box_min, box_max = radius * rng.uniform(0.7, 1.3, (2, 2))
    walls = [*-box_min, 0, *box_max, rng.uniform(2.5, 3 + radius / 2)]
    points, view_vectors = scan_from_tripod(
        rng, [walls, *generate_clutter(rng, int(rng.integers(3)), radius)], 1.5
    )
    return points + rng.integers(2) * rng.normal(0, 20, 3), view_vectors


def generate_depth_frame(rng: Generator) -> Cloud:
    """A depth image along +z from the origin, of a wall and objects in front of it."""
    rays = np.c_[np.mgrid[-0.55:0.55:220j, -0.4:0.4:160j].reshape(2, -1).T, np.ones(35_200)]
    tilt, object_depth = rng.normal(0, 0.25, 2), rng.uniform(0.5, 0.8)
    depth = 1 / (1 + rays[:, :2] @ tilt).clip(0.4)
    for center in rng.uniform(-0.3, 0.3, (rng.integers(3), 2)):
        depth[(abs(rays[:, :2] - center) < rng.uniform(0.08, 0.3, 2)).all(1)] = object_depth
    return rays * depth[:, None], -rays * depth[:, None]


FAMILIES: list[tuple[Callable[[Generator], Cloud], str]] = [
    *[(generator, "solid") for generator in (generate_solid, generate_rounded, generate_plates)],
    *[
        (generator, "normals")
        for generator in (
            generate_dish,
            generate_on_table,
            generate_structure,
            generate_cliff,
            generate_canyon,
        )
    ],
    (generate_land, "sky"),
    (generate_earthwork, "sky"),
    (generate_town, "sky"),
    (generate_yard, "sensors"),
    (generate_room, "sensors"),
    (generate_depth_frame, "sensors"),
]


def generate_scan(family: int, rng: Generator) -> Scan:
    generator, kind = FAMILIES[family]
    points, view_vectors = generator(rng)
    name = generator.__name__.removeprefix("generate_")
    noise = np.ptp(points, axis=0).max() * 10 ** rng.uniform(-4.5, -3.2)
    up = (0, -1, 0) if generator is generate_depth_frame else (0, 0, 1)
    return Scan(f"({name})", points + rng.normal(0, noise, points.shape), view_vectors, kind, up)
