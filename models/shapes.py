"""Shapes with known geometry, as oriented point clouds. All are deterministic."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Cloud = tuple[Array, Array]
ImplicitFunction = Callable[[Array], Array]


def normalize(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def compute_gradient(function: ImplicitFunction, points: Array) -> Array:
    steps = 1e-6 * np.eye(points.shape[1])
    return np.stack([function(points + s) - function(points - s) for s in steps], 1) / 2e-6


def project_to_zero_level(function: ImplicitFunction, points: Array) -> Array:
    """Projects the points onto the zero level by Newton's method."""
    for _ in range(6):
        gradients = compute_gradient(function, points)
        points = points - gradients * (function(points) / (gradients**2).sum(1))[:, None]
    return points


def sample_implicit(
    function: ImplicitFunction, half_extents: tuple[float, ...], point_count: int
) -> Cloud:
    """Samples the zero level randomly, within `half_extents` of the origin on each axis."""
    rng, samples = np.random.default_rng(1), np.empty((0, 3))
    while len(samples) < point_count:
        points = rng.uniform(-1, 1, (200_000, 3)) * half_extents
        is_near = abs(function(points)) < 0.02 * np.linalg.norm(
            compute_gradient(function, points), axis=1
        )
        points = project_to_zero_level(function, points[is_near])
        samples = np.vstack([samples, points[(abs(points) <= half_extents).all(1)]])
    return samples[:point_count], normalize(compute_gradient(function, samples[:point_count]))


def evaluate_torus(points: Array) -> Array:
    return np.asarray(np.hypot(np.hypot(points[:, 0], points[:, 1]) - 1, points[:, 2]) - 0.4)


def evaluate_double_torus(points: Array) -> Array:
    """A smooth union of two tori."""
    offset = np.array([0.95, 0, 0])
    return (
        -np.logaddexp(-8 * evaluate_torus(points - offset), -8 * evaluate_torus(points + offset))
        / 8
    )


def evaluate_gyroid(points: Array) -> Array:
    return np.asarray((np.sin(points) * np.cos(np.roll(points, -1, 1))).sum(1))


def torus(point_count: int) -> Cloud:
    """Rings of 100 points, or for other counts a golden-angle spiral."""
    i = np.arange(point_count)
    major_angle, minor_angle = 2 * np.pi * i / point_count, 2.399963229728653 * i
    if point_count % 100 == 0 and point_count <= 20_000:
        major_angle, minor_angle = (
            2 * np.pi * (i // 100) / (point_count // 100),
            2 * np.pi * (i % 100) / 100,
        )
    radial = np.stack([np.cos(major_angle), np.sin(major_angle), 0 * major_angle], 1)
    normals = radial * np.cos(minor_angle)[:, None] + np.outer(np.sin(minor_angle), [0, 0, 1])
    return radial + 0.4 * normals, normals


def double_torus(point_count: int) -> Cloud:
    """Evenly spaced by farthest-point sampling."""
    points, normals = sample_implicit(evaluate_double_torus, (2.5, 1.5, 0.6), 20 * point_count)
    selected, squared_distances = [0], np.full(len(points), np.inf)
    while len(selected) < point_count:
        squared_distances = np.minimum(
            squared_distances, ((points - points[selected[-1]]) ** 2).sum(1)
        )
        selected.append(int(squared_distances.argmax()))
    return points[selected], normals[selected]


def gyroid(point_count: int) -> Cloud:
    """An open patch, 1.5 periods wide."""
    return sample_implicit(evaluate_gyroid, (1.5 * np.pi,) * 3, point_count)


def knot(point_count: int) -> Cloud:
    """A ribbed tube around a trefoil knot."""

    def evaluate_centerline(t: Array) -> Array:
        x, y = np.sin(t) + 2 * np.sin(2 * t), np.cos(t) - 2 * np.cos(2 * t)
        return np.stack([x, y, -1.3 * np.sin(3 * t)], 1)

    def evaluate_surface(t: NDArray[Any], tube_angle: NDArray[Any]) -> Array:
        tangent = normalize(evaluate_centerline(t + 1e-4) - evaluate_centerline(t - 1e-4))
        binormal = normalize(np.cross(tangent, [0, 0, 1]))
        outward = (
            binormal * np.cos(tube_angle)[:, None]
            + np.cross(tangent, binormal) * np.sin(tube_angle)[:, None]
        )
        radius = 0.55 + 0.07 * np.cos(5 * tube_angle + 12 * t)
        return np.asarray(evaluate_centerline(t) + radius[:, None] * outward)

    t, tube_angle = (
        2 * np.pi * np.arange(point_count) / point_count,
        2.399963229728653 * np.arange(point_count),
    )
    points = evaluate_surface(t, tube_angle)
    normals = np.cross(
        evaluate_surface(t, tube_angle + 1e-5) - points,
        evaluate_surface(t + 1e-5, tube_angle) - points,
    )
    return points, normalize(normals)


def sample_polar_curve(radius: ImplicitFunction, point_count: int) -> Cloud:
    """Samples a closed curve at equal arc lengths, with outward normals."""

    def evaluate_curve(angle: Array) -> Array:
        return np.asarray(radius(angle)[:, None] * np.stack([np.cos(angle), np.sin(angle)], 1))

    dense_angles = np.linspace(0, 2 * np.pi, 20_001)
    arc_length = np.append(
        0, np.linalg.norm(np.diff(evaluate_curve(dense_angles), axis=0), axis=1).cumsum()
    )
    angle = np.interp(
        np.arange(point_count) * arc_length[-1] / point_count, arc_length, dense_angles
    )
    return evaluate_curve(angle), normalize(
        evaluate_curve(angle + 1e-6) - evaluate_curve(angle - 1e-6)
    )[:, ::-1] * [1, -1]


def flower(point_count: int) -> Cloud:
    return sample_polar_curve(lambda a: 1 + 0.3 * np.cos(6 * a), point_count)


def coons_like(point_count: int) -> Cloud:
    """A four-sided closed curve with wavy sides."""
    return sample_polar_curve(
        lambda a: 1 - 0.16 * np.cos(4 * a) + 0.09 * np.sin(7 * a + 1), point_count
    )


def butterfly(point_count: int) -> Cloud:
    return sample_polar_curve(
        lambda a: 1 + 0.14 * np.cos(2 * a) - 0.36 * np.cos(4 * a) + 0.16 * np.sin(3 * a),
        point_count,
    )


def write_ply(
    path: Path, points: NDArray[Any], normals: NDArray[Any] | None, colors: Array | None = None
) -> None:
    """Writes a binary PLY with float coordinates. `colors` are in the range [0, 1]."""
    properties = [("x y z", "float", points), ("nx ny nz", "float", normals)]
    properties.append(
        ("red green blue", "uchar", None if colors is None else (255 * colors).round())
    )
    present_properties = [
        (names, ply_type, values) for names, ply_type, values in properties if values is not None
    ]
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n"
    rows = np.empty(
        len(points), [(n, "<f4" if k == "float" else "u1", 3) for n, k, _ in present_properties]
    )
    for names, ply_type, values in present_properties:
        header += "".join(f"property {ply_type} {name}\n" for name in names.split())
        rows[names] = values
    with path.open("wb") as file:
        file.write(f"{header}end_header\n".encode())
        rows.tofile(file)
