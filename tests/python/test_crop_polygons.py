"""Crop regions with many vertices or many polygons."""

import json
import time

import numpy as np
import pytest
from helpers import MAP_OFFSET, compute_projected_area, find_boundary_edges, generate_terrain

import ipia

POINTS = generate_terrain(10_000) + MAP_OFFSET


def make_ring(vertex_count, center=(50, 50), radius=40.0, ripple=0.0):
    angles = np.linspace(0, 2 * np.pi, vertex_count, endpoint=False)
    radii = radius * (1 + ripple * np.sin(37 * angles))
    return np.c_[np.cos(angles), np.sin(angles)] * radii[:, None] + center


def get_area(ring):
    x, y = ring.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def write_polygons(path, polygons):
    coordinates = [
        [(np.vstack([ring, ring[:1]]) + MAP_OFFSET[:2]).tolist() for ring in rings]
        for rings in polygons
    ]
    path.write_text(json.dumps({"type": "MultiPolygon", "coordinates": coordinates}))
    return path


@pytest.mark.parametrize("step", [1, -1])
def test_dense_ring_with_a_hole_is_cut_exactly(tmp_path, step):
    rings = [make_ring(5000, ripple=0.1)[::step], make_ring(3000, radius=15, ripple=0.2)[::step]]
    mesh = ipia.reconstruct(POINTS, crop=write_polygons(tmp_path / "crop", [rings]))
    assert compute_projected_area(mesh) == pytest.approx(
        get_area(rings[0]) - get_area(rings[1]), rel=1e-5
    )
    boundary = np.diff(mesh.vertices[find_boundary_edges(mesh), :2], axis=1)
    perimeter = sum(np.linalg.norm(r - np.roll(r, 1, axis=0), axis=1).sum() for r in rings)
    assert np.linalg.norm(boundary, axis=2).sum() == pytest.approx(perimeter, rel=1e-3)


def test_crops_to_many_polygons_in_random_order(tmp_path):
    centers = np.random.default_rng(0).permutation(np.mgrid[10:91:5, 10:91:5].reshape(2, -1).T)
    rings = [make_ring(3 + k % 9, center, 2.0) for k, center in enumerate(centers)]
    mesh = ipia.reconstruct(POINTS, crop=write_polygons(tmp_path / "crop", [[r] for r in rings]))
    assert compute_projected_area(mesh) == pytest.approx(sum(map(get_area, rings)), rel=1e-5)
    assert mesh.report["parts"] == len(rings)


def test_time_is_subquadratic_in_the_vertex_count(tmp_path):
    """On a coarse mesh, hundreds of edges cross each boundary face."""
    seconds = []
    for vertex_count in (5000, 50_000):
        crop = write_polygons(tmp_path / "crop", [[make_ring(vertex_count)]])
        start = time.process_time()
        ipia.reconstruct(POINTS, crop=crop, resolution=16, backend="cpu", threads=1)
        seconds.append(time.process_time() - start)
    assert seconds[1] < 20 * seconds[0]
