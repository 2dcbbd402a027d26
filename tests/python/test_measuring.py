"""Volumes relative to a base, point-to-mesh distances, and holdout validation."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import MAP_OFFSET, generate_terrain, read_ply_vertices, write_ply_points
from PIL import Image

import ipia
from models import shapes

CONE_VOLUME = np.pi * 30**2 * 12 / 3


def compute_cone_height(x, y, apex_height=12):
    return apex_height * (1 - np.hypot(x - 50, y - 50) / 30).clip(0)


def compute_sloped_cone_height(x, y):
    return 0.1 * x + compute_cone_height(x, y)


def get_net_volume(report):
    return report["volume_above"] - report["volume_below"]


@pytest.mark.parametrize("crop", [None, [15, 15, 85, 85]])
def test_measures_cone_volume_above_rim(crop):
    mesh = ipia.reconstruct(
        generate_terrain(20_000, compute_sloped_cone_height), base="rim", crop=crop
    )
    assert get_net_volume(mesh.report) == pytest.approx(CONE_VOLUME, rel=0.005 if crop else 0.015)
    assert mesh.report["base_area"] == pytest.approx(4900 if crop else 10_000, rel=0.03)
    assert mesh.confidence is None


@pytest.mark.parametrize("up", ["y", "-z"])
def test_volume_uses_up_axis(up):
    points = generate_terrain(20_000, compute_sloped_cone_height)
    points = points[:, [1, 2, 0]] if up == "y" else points * [1, -1, -1]
    assert get_net_volume(ipia.reconstruct(points, base="rim", up=up).report) == pytest.approx(
        CONE_VOLUME, rel=0.015
    )


@pytest.mark.parametrize("base", ["rim", 0.0])
@pytest.mark.filterwarnings("ignore:the rim is")
def test_warns_when_terrain_is_not_z_up(base):
    with pytest.warns(ipia.IpiaWarning, match="--up"):
        ipia.reconstruct(
            generate_terrain(20_000, compute_sloped_cone_height)[:, [1, 2, 0]], base=base
        )


def test_measures_cut_and_fill_against_constant_height():
    report = ipia.reconstruct(
        generate_terrain(20_000, compute_cone_height) + MAP_OFFSET,
        base=106,
        crop=[5e5 + 10, 4e6 + 10, 5e5 + 90, 4e6 + 90],
    ).report
    assert report["volume_above"] == pytest.approx(CONE_VOLUME / 8, rel=0.005)
    assert report["volume_below"] == pytest.approx(6 * 6400 - CONE_VOLUME * 7 / 8, rel=0.005)


def test_reports_filled_area_and_warns_of_unfilled_holes():
    points = generate_terrain(20_000, compute_cone_height)
    points = points[np.hypot(points[:, 0] - 50, points[:, 1] - 65) > 12]
    with pytest.warns(ipia.IpiaWarning, match="holes take [345]% .* --fill-holes all"):
        ipia.reconstruct(points, base="rim")
    report = ipia.reconstruct(points, base="rim", fill_holes="all", crop=[5, 5, 95, 95]).report
    assert report["base_area_filled"] == pytest.approx(np.pi * 144, rel=0.25)


@pytest.mark.parametrize("slope", [0.02, 0.05, 0.08])
def test_hole_filling_preserves_flat_ground(slope):
    """On nearly flat ground, the cap below the surface lies within the same coarse cell."""
    points = generate_terrain(20_000, lambda x, y: slope * x + compute_cone_height(x, y))
    ground = points[np.hypot(points[:, 0] - 50, points[:, 1] - 50) > 33]
    assert abs(ipia.reconstruct(points, fill_holes="all").distance(ground)).max() < 0.15


@pytest.mark.parametrize("extension", ["ply", "obj", "stl"])
def test_measures_volume_against_base_mesh(tmp_path, extension):
    base_path = tmp_path / f"earlier.{extension}"
    ipia.reconstruct(
        generate_terrain(20_000, lambda x, y: compute_cone_height(x, y, 4), seed=1)
    ).save(base_path)
    report = ipia.reconstruct(
        generate_terrain(20_000, compute_cone_height), base=base_path, crop=[5, 5, 95, 95]
    ).report
    assert get_net_volume(report) == pytest.approx(CONE_VOLUME * 2 / 3, rel=0.005)
    with pytest.raises(ipia.DataError, match="the base misses the scan"):
        ipia.reconstruct(generate_terrain(4000) + MAP_OFFSET, base=base_path)
    with pytest.warns(ipia.IpiaWarning, match="no base under it"):
        ipia.reconstruct(np.add(generate_terrain(4000), [50, 0, 0]), base=base_path)


@pytest.mark.parametrize("options", [{}, {"max_faces": 20_000}, {"max_error": 0.02}])
def test_tiled_measurements_match_in_memory(tmp_path, options):
    scan = write_ply_points(
        tmp_path / "a.ply", generate_terrain(300_000, compute_sloped_cone_height, noise=0.05)
    )
    tiled, in_memory = (
        ipia.reconstruct_files(
            [scan], [tmp_path / "b.ply"], max_memory=max_memory, base="rim", check=0.02, **options
        )
        for max_memory in ("32M", None)
    )
    assert tiled["tiles"] > 1 == in_memory["tiles"]
    assert get_net_volume(tiled) == pytest.approx(CONE_VOLUME, rel=0.005)
    assert tiled["check"]["points"] == in_memory["check"]["points"] == pytest.approx(6000, rel=0.05)
    assert tiled["check"]["rms"] == pytest.approx(in_memory["check"]["rms"], rel=0.03)
    assert in_memory["check"]["rms"] == pytest.approx(0.052, rel=0.08)


def write_polygons(path, *rings):
    polygons = [[np.asarray(ring).tolist()] for ring in rings]
    path.write_text(json.dumps({"type": "MultiPolygon", "coordinates": polygons}))
    return path


def make_rectangle(x_min, y_min, x_max, y_max):
    return [[x_min, y_min], [x_max, y_min], [x_max, y_max], [x_min, y_max]]


def test_measures_each_polygon_against_its_own_rim(tmp_path):
    def compute_height(x, y):
        return (
            np.interp(x, [47, 53], [0, 3])
            + compute_cone_height(2 * x, 2 * y, 6)
            + compute_cone_height(2 * x - 100, 2 * y, 3)
        )

    lower, upper = make_rectangle(5, 5, 45, 45), make_rectangle(55, 5, 95, 45)
    crop = write_polygons(tmp_path / "site", lower, upper, lower, make_rectangle(-9, -9, -8, -8))
    report = ipia.reconstruct(
        generate_terrain(20_000, compute_height), base="rim", crop=crop
    ).report
    expected = [CONE_VOLUME / 8, CONE_VOLUME / 16, CONE_VOLUME / 8, 0]
    assert [get_net_volume(entry) for entry in report["polygons"]] == pytest.approx(
        expected, rel=0.015
    )
    assert get_net_volume(report) == pytest.approx(CONE_VOLUME * 3 / 16, rel=0.015)
    assert report["base_area"] == pytest.approx(3200, rel=0.005)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("crop", "fraction"), [([10, 10, 90, 50], 0.5), ([10, 10, 50, 50], 0.25)])
def test_rim_ignores_a_cut_through_the_pile(sign, crop, fraction):
    points = generate_terrain(20_000, lambda x, y: 0.1 * x + sign * compute_cone_height(x, y))
    report = ipia.reconstruct(points, base="rim", crop=crop).report
    assert get_net_volume(report) == pytest.approx(sign * fraction * CONE_VOLUME, rel=0.01)


@pytest.mark.parametrize("crop", [None, [15, 15, 85, 85]])
@pytest.mark.parametrize("base", ["rim", -2.0])
def test_closed_and_open_surfaces_have_same_volume(base, crop):
    open_report, closed_report = (
        ipia.reconstruct(
            generate_terrain(20_000, compute_sloped_cone_height),
            base=base,
            crop=crop,
            surface=surface,
        ).report
        for surface in ("auto", "closed")
    )
    assert get_net_volume(closed_report) == pytest.approx(
        get_net_volume(open_report), rel=0.005 if crop else 0.015
    )


def test_rim_follows_ground_that_rises_on_one_side():
    points = generate_terrain(
        8000, lambda x, y: 0.05 * (x - 55).clip(0) + compute_cone_height(x, y)
    )
    report = ipia.reconstruct(points, base="rim", crop=[10, 10, 90, 90]).report
    assert report["volume_above"] < 1.02 * CONE_VOLUME  # the plane of the level part gives 1.2


def test_flooded_pit_is_filled():
    points = generate_terrain(20_000, lambda x, y: -compute_cone_height(x, y, 18))
    report = ipia.reconstruct(points[points[:, 2] > -12], base="rim", fill_holes="all").report
    assert report["base_area_filled"] == pytest.approx(np.pi * 10**2, rel=0.25)
    assert get_net_volume(report) == pytest.approx(-1.5 * CONE_VOLUME, rel=0.04)


def test_ceiling_is_not_the_top():
    signed_distances = generate_terrain(10_000, compute_cone_height)
    ceiling = generate_terrain(10_000, lambda x, _: 0 * x + 20, seed=1)
    report = ipia.reconstruct(
        np.r_[signed_distances, ceiling], viewpoint=[50, 50, 17], base=0.0
    ).report
    assert get_net_volume(report) == pytest.approx(CONE_VOLUME, rel=0.02)


def test_diagonal_site_keeps_its_resolution(tmp_path):
    """A ridge 5 km long, which a dense 2,048 x 2,048 height map would cover with three cells."""
    rng = np.random.default_rng(0)
    along, across = 5000 * rng.random(60_000), 8 * rng.random(60_000) - 4
    rotation = np.array([[1, 1], [-1, 1]]) / 2**0.5
    points = np.c_[np.c_[along, across] @ rotation, np.cos(across * np.pi / 6) ** 2]
    crop = write_polygons(tmp_path / "site", make_rectangle(10, -3, 4990, 3) @ rotation)
    report = ipia.reconstruct(points, base=0.0, crop=crop, viewpoint="sky", fill_holes="all").report
    assert get_net_volume(report) == pytest.approx(3 * 4980, rel=0.02)


def test_holdout_set_is_independent_of_point_order():
    points = generate_terrain(20_000)
    first, second = (ipia.reconstruct(p, check=0.1).report for p in (points, points[::-1]))
    assert first["check"] == pytest.approx(second["check"], rel=0.05, abs=1e-4)
    assert first["check"]["points"] == second["check"]["points"] == 20_000 - first["points"]


@pytest.mark.parametrize(
    ("options", "expected_message"),
    [
        ({"check": 0.9}, "check"),
        ({"check": -0.1}, "check"),
        ({"check": 1e-9}, "withholds no point"),
        ({"base": "rimm"}, "the base is rim, a height or a mesh's file"),
        ({"base": np.nan}, "the base is rim, a height or a mesh's file"),
        ({"base": Path(__file__).parents[2] / "models/torus.ply"}, "has no faces"),
    ],
)
def test_rejects_invalid_check_and_base(options, expected_message):
    with pytest.raises((ValueError, OSError), match=expected_message):
        ipia.reconstruct(generate_terrain(4000), **options)


def test_fit_rejects_check_option():
    with pytest.raises(ValueError, match="not for a fit alone"):
        ipia.fit(generate_terrain(4000), check=0.1)


def test_signed_distances_match_open3d():
    o3d = pytest.importorskip("open3d")
    mesh = ipia.reconstruct(*shapes.knot(5000), max_faces=2000)
    queries = np.random.default_rng(0).normal(0, mesh.vertices.std(), (20_000, 3))
    scene = o3d.t.geometry.RaycastingScene()
    scene.add_triangles(mesh.vertices.astype("f4"), mesh.faces.astype("u4"))
    expected = scene.compute_signed_distance(queries.astype("f4"), nsamples=3).numpy()
    assert abs(mesh.distance(queries) - expected).max() < 1e-5
    assert mesh.distance(np.empty((0, 3))).shape == (0,)
    assert np.isnan(mesh.distance([np.nan, 0, 0]))
    with pytest.raises(ValueError, match="3 coordinates"):
        mesh.distance([[1, 2]])


def run_compare(directory, *arguments):
    command = [Path(sys.executable).with_name("ipia"), "compare", *arguments]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True, check=False)


@pytest.fixture
def signed_distances(tmp_path):
    """Writes a quadrilateral far from the origin, and a tilted plane of points that crosses it.
    Returns the points' signed distances."""
    corners = np.add([[-9, -9, 0], [109, -9, 0], [109, 109, 0], [-9, 109, 0]], MAP_OFFSET)
    rows = "".join(f"v {x} {y} {z}\n" for x, y, z in corners)
    (tmp_path / "floor.obj").write_text(rows + "f 1 2 3 4\n")
    points = generate_terrain(5000, lambda x, _: (x - 30) / 100, noise=0)
    write_ply_points(tmp_path / "a.ply", points + MAP_OFFSET)
    return points[:, 2]


def test_compare_writes_statistics_distances_and_preview(tmp_path, signed_distances):
    process = run_compare(
        tmp_path, "floor.obj", "a.ply", "-o", "b.ply", "--json", "--preview", "b.png"
    )
    magnitudes = abs(signed_distances)
    expected = {
        "points": 5000,
        "mean": signed_distances.mean(),
        "rms": np.sqrt(np.mean(signed_distances**2)),
    }
    expected |= {
        "median": np.median(magnitudes),
        "p95": np.quantile(magnitudes, 0.95),
        "max": magnitudes.max(),
    }
    assert json.loads(process.stdout) == pytest.approx(expected, rel=2e-3)
    assert abs(read_ply_vertices(tmp_path / "b.ply")["distance"] - signed_distances).max() < 1e-5
    red, _, blue = np.asarray(Image.open(tmp_path / "b.png").convert("RGB"), int).reshape(-1, 3).T
    assert (red > blue + 30).sum() > (blue > red + 30).sum() > 100


@pytest.mark.parametrize(
    ("arguments", "expected_status", "expected_message"),
    [
        (["floor.obj"], 2, "needs a mesh, and then a cloud"),
        (["a.ply", "floor.obj"], 1, "a.ply: has no faces"),
        (["floor.obj", "none.ply"], 1, "none.ply: cannot be opened"),
        (["floor.obj", "a.ply", "-o", "b.glb"], 2, "writes its points as .ply"),
        (["floor.obj", "a.ply", "-o", "a.ply"], 1, "a.ply"),
        (["invalid.obj", "a.ply"], 1, "invalid.obj: .*(missing|vertex)"),
    ],
)
@pytest.mark.usefixtures("signed_distances")
def test_compare_rejects_invalid_arguments(tmp_path, arguments, expected_status, expected_message):
    (tmp_path / "invalid.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 9\n")
    process = run_compare(tmp_path, *arguments)
    assert process.returncode == expected_status
    assert re.search(expected_message, process.stderr)
