"""Cropping of meshes to boxes and polygons."""

import json

import numpy as np
import pytest
from helpers import (
    MAP_OFFSET,
    compute_projected_area,
    find_boundary_edges,
    generate_terrain,
    write_ply_points,
)

import ipia
from models import shapes

POINTS = generate_terrain(20_000)
L_SHAPE = [(10, 10), (90, 10), (90, 40), (50, 40), (50, 90), (10, 90)]  # area 4400
HOLE = [(20, 20), (40, 22), (30, 35)]  # area 140
ISLAND = [(70, 60), (70, 80), (90, 80), (90, 60)]  # area 400, clockwise


def write_polygons(path, *polygons, offset=(0, 0)):
    rings = [[np.add([*ring, ring[0]], offset).tolist() for ring in rings] for rings in polygons]
    path.write_text(json.dumps({"type": "MultiPolygon", "coordinates": rings}))
    return path


def compute_boundary_length(mesh):
    return np.linalg.norm(
        np.diff(mesh.vertices[find_boundary_edges(mesh), :2], axis=1), axis=2
    ).sum()


def compute_perimeter(*rings):
    return sum(np.linalg.norm(ring - np.roll(ring, 1, axis=0), axis=1).sum() for ring in rings)


@pytest.mark.parametrize("options", [{}, {"max_faces": 600}, {"max_error": 0.05}])
def test_crops_to_polygons_with_holes(tmp_path, options):
    crop = write_polygons(tmp_path / "site", [L_SHAPE, HOLE], [ISLAND], offset=MAP_OFFSET[:2])
    mesh = ipia.reconstruct(POINTS + MAP_OFFSET, crop=crop, **options)
    tolerance = 2e-3 if options else 1e-5
    assert compute_projected_area(mesh) == pytest.approx(4660, rel=tolerance)
    assert compute_boundary_length(mesh) == pytest.approx(
        compute_perimeter(L_SHAPE, HOLE, ISLAND), rel=tolerance
    )
    assert (mesh.report["parts"], mesh.report["faces"]) == (2, len(mesh.faces))
    assert len(mesh.faces) <= options.get("max_faces", np.inf)


@pytest.mark.parametrize("surface", ["open", "closed"])
def test_crops_in_tiled_mode(tmp_path, surface):
    scan, output_path = (
        write_ply_points(tmp_path / "a.ply", generate_terrain(500_000)),
        tmp_path / "b.ply",
    )
    crop = write_polygons(tmp_path / "site", [L_SHAPE, HOLE], [ISLAND])
    report = ipia.reconstruct_files(
        [scan], [output_path], max_memory="32M", crop=crop, cell_size=0.4, surface=surface
    )
    mesh = ipia.read_mesh(output_path)
    assert (report["tiles"] > 1, report["parts"], report["faces"]) == (True, 2, len(mesh.faces))
    if surface == "open":
        assert compute_projected_area(mesh) == pytest.approx(4660, rel=1e-5)
        assert compute_boundary_length(mesh) == pytest.approx(
            compute_perimeter(L_SHAPE, HOLE, ISLAND), rel=1e-5
        )
    else:
        assert len(find_boundary_edges(mesh)) == 0


def test_box_crop_clips_height_and_keeps_attributes():
    _, normals = shapes.torus(10_000)
    sphere = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    mesh = ipia.reconstruct(
        sphere, sphere, (sphere + 1) / 2, crop=[-2, -2, -0.3, 2, 2, 0.5], vertex_normals=True
    )
    assert mesh.report["surface"] == "open"
    assert mesh.report["area"] == pytest.approx(2 * np.pi * 0.8, rel=2e-3)
    assert set(mesh.vertices[find_boundary_edges(mesh), 2].round(5).ravel()) == {-0.3, 0.5}
    assert abs(mesh.normals - mesh.vertices).max() < 0.1
    assert abs(mesh.colors / 255 - (mesh.vertices + 1) / 2).max() < 0.1


def test_enclosing_crop_leaves_mesh_closed():
    mesh = ipia.reconstruct(*shapes.torus(5000), crop=[-9, -9, 9, 9])
    assert (mesh.report["surface"], len(find_boundary_edges(mesh))) == ("closed", 0)


def test_closed_crop_has_side_walls_on_polygon(tmp_path):
    mesh = ipia.reconstruct(
        POINTS, crop=write_polygons(tmp_path / "site", [L_SHAPE, HOLE]), surface="closed"
    )
    assert (len(find_boundary_edges(mesh)), mesh.report["parts"]) == (0, 1)
    a, b, c = mesh.vertices[mesh.faces].transpose(1, 0, 2)
    assert np.cross(b - a, c - a)[:, 2].clip(0).sum() / 2 == pytest.approx(4260, rel=0.005)
    assert mesh.vertices[:, :2].min() == pytest.approx(10, abs=0.02)
    assert mesh.vertices[:, :2].max() == pytest.approx(90, abs=0.02)


@pytest.mark.parametrize(
    ("ring", "expected_area"),
    [
        ([[10, 10], [90, 70], [90, 30], [10, 90]], 8000 / 3),
        ([[10, 10], [90, 90], [90, 10], [10, 90]], 3200),
        ([[10, 10], [50, 50], [90, 90], [90, 10], [50, 50], [10, 90]], 3200),
        (
            [
                [10, 10],
                [90, 10],
                [90, 90],
                [10, 90],
                [10, 10],
                [30, 30],
                [30, 50],
                [50, 50],
                [50, 30],
                [30, 30],
            ],
            6000,
        ),
    ],
    ids=["bowtie", "zero signed area", "crossing at a vertex", "keyhole"],
)
def test_self_intersecting_ring_is_filled_even_odd(tmp_path, ring, expected_area):
    (tmp_path / "site").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    mesh = ipia.reconstruct(POINTS, crop=tmp_path / "site")
    assert compute_projected_area(mesh) == pytest.approx(expected_area, rel=1e-3)


def test_field_mesh_applies_crop():
    assert compute_projected_area(ipia.fit(POINTS, crop=[20, 30, 70, 60]).mesh()) == pytest.approx(
        1500
    )


@pytest.mark.parametrize(
    ("crop", "expected_message"),
    [
        ([1, 2, 3], "a crop is XMIN,YMIN,XMAX,YMAX"),
        ([1, 2, 3, 4, 5, 6, 7, 8], "a crop is XMIN,YMIN,XMAX,YMAX"),
        ([20, 70, 30, 60], "runs from 70 to 60 in y"),
        ([20, 30, np.nan, 60], "runs from 20 to nan in x"),
        (
            [4.35, 52.01, 4.36, 52.02],
            "from 4.35,52.01 to 4.36,52.02, and the scan from 5000.*degrees",
        ),
        ([5e5, 4e6, 0, 6e5, 5e6, 1], "misses the scan.*In z it runs from 0 to 1"),
        ([500_101, 4e6, 500_200, 4_000_100], "misses the scan"),
    ],
)
def test_crop_rejects_invalid_box(tmp_path, crop, expected_message):
    scan = write_ply_points(tmp_path / "a.ply", POINTS + MAP_OFFSET)
    with pytest.raises(ValueError, match=expected_message):
        ipia.reconstruct(POINTS + MAP_OFFSET, crop=crop)
    with pytest.raises(ValueError, match=expected_message):
        ipia.reconstruct_files([scan], [tmp_path / "b.ply"], crop=crop)


@pytest.mark.parametrize(
    ("text", "expected_message"),
    [
        ('{"type": "Polygon",', "no GeoJSON: line 1"),
        ('{"type": "Point", "coordinates": [1, 2]}', "no polygon"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [5, 5], [9, 9], [0, 0]]]}', "no polygon"),
        ('{"type": "Polygon", "coordinates": [[0, 0], [5, 0], [9, 9]]}', "a ring that is not"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [5, "0"], [9, 9]]]}', "a ring that is not"),
        (
            '{"type": "Polygon", "coordinates": [[[0, 0], [5, 1e300], [9, 9]]]}',
            "a coordinate beyond",
        ),
        (None, "cannot be opened"),
    ],
)
def test_crop_rejects_invalid_geojson(tmp_path, text, expected_message):
    if text:
        (tmp_path / "site.geojson").write_text(text)
    with pytest.raises((ValueError, OSError), match=f"site.geojson: .*{expected_message}"):
        ipia.reconstruct(POINTS, crop=tmp_path / "site.geojson")


@pytest.mark.parametrize(
    ("rings", "expected_area"),
    [
        ([L_SHAPE, [(40, 30), (70, 30), (70, 60), (40, 60)]], 4800),
        ([L_SHAPE, [(50, 40), (90, 40), (90, 90), (50, 90)]], 6400),
        ([L_SHAPE, L_SHAPE], 4400),
    ],
)
def test_overlapping_or_adjacent_polygons_are_merged(tmp_path, rings, expected_area):
    mesh = ipia.reconstruct(
        POINTS, crop=write_polygons(tmp_path / "site", *([ring] for ring in rings))
    )
    assert compute_projected_area(mesh) == pytest.approx(expected_area, rel=1e-5)
    assert mesh.report["parts"] == 1
