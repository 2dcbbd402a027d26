"""Units, scale factors and datums of coordinate systems, and reprojection of crop polygons."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import laspy
import numpy as np
import pyproj
import pytest
from helpers import MAP_OFFSET, generate_terrain, write_ply_points

import ipia

SURVEY_FOOT = 1200 / 3937
CONE_VOLUME = np.pi * 30**2 * 12 / 3
POINTS = generate_terrain(6000, lambda x, y: 12 * (1 - np.hypot(x - 50, y - 50) / 30).clip(0))
SQUARE = np.array([[10, 10], [90, 10], [90, 90], [10, 90], [10, 10]])
UTM_KEYS = {1024: 1, 3072: 26910, 3076: 9001}
VERTICAL_CRS, VERTICAL_UNIT = 4096, 4099


def write_las(path, points, crs):
    """`crs` is a dictionary of GeoTIFF keys, or WKT."""
    header = laspy.LasHeader(point_format=1, version="1.4")
    header.scales, header.offsets = [0.001] * 3, points.min(0)
    if isinstance(crs, dict):
        rows = [(1, 1, 0, len(crs)), *((key, 0, 1, value) for key, value in sorted(crs.items()))]
        header.vlrs.append(laspy.VLR("LASF_Projection", 34735, "", np.array(rows, "<u2").tobytes()))
    else:
        header.vlrs.append(laspy.VLR("LASF_Projection", 2112, "", crs.encode() + b"\0"))
    las = laspy.LasData(header)
    las.x, las.y, las.z = points.T
    las.write(path)
    return path


def write_polygon(path, ring, crs=None):
    crs_member = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [ring.tolist()], **crs_member}))
    return path


def transform_points(points, source, target):
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.c_[(*transformer.transform(*points[:, :2].T), points[:, 2:])]


def get_net_volume(report):
    return report["volume_above"] - report["volume_below"]


def convert_heights_to_feet(points):
    return points / [1, 1, SURVEY_FOOT]


@pytest.mark.parametrize(
    "crs",
    [
        UTM_KEYS | {VERTICAL_CRS: 6360},
        UTM_KEYS | {VERTICAL_UNIT: 9003},
        UTM_KEYS | {VERTICAL_CRS: 5703, VERTICAL_UNIT: 9003},
        UTM_KEYS | {VERTICAL_CRS: 5103, VERTICAL_UNIT: 9003},
        {1024: 1, 3072: 32767, 3076: 9001, VERTICAL_UNIT: 9003},
        *(
            pyproj.CRS("EPSG:26910+6360").to_wkt(version)
            for version in ("WKT1_GDAL", "WKT1_ESRI", "WKT2_2019")
        ),
    ],
    ids=range(8),
)
def test_heights_in_feet_give_cubic_meters(tmp_path, crs):
    points = convert_heights_to_feet(POINTS + MAP_OFFSET)
    cloud = ipia.read(write_las(tmp_path / "a.las", points, crs))
    mesh = ipia.reconstruct(cloud, base=100 / SURVEY_FOOT)
    assert mesh.report["unit"] == "m"
    assert get_net_volume(mesh.report) == pytest.approx(CONE_VOLUME, rel=0.01)
    assert mesh.vertices[:, 2].max() == pytest.approx(112 / SURVEY_FOOT, abs=2)
    mesh.save(tmp_path / "a.ply")
    assert ipia.read(tmp_path / "a.ply").crs == cloud.crs
    above_ground = convert_heights_to_feet(MAP_OFFSET + np.array([10, 10, 2]))
    assert mesh.distance(above_ground) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("crs", "latitude"),
    [("EPSG:3857", 60), ("EPSG:4087", 50), ("EPSG:3031", -90), ("EPSG:6933", 5)],
)
def test_scale_factor_is_removed(crs, latitude):
    points = transform_points(POINTS, f"+proj=aeqd +lat_0={latitude} +datum=WGS84", crs)
    mesh, expected = ipia.reconstruct(points, crs=crs, base="rim"), ipia.reconstruct(POINTS)
    assert get_net_volume(mesh.report) == pytest.approx(CONE_VOLUME, rel=0.02)
    assert mesh.report["area"] == pytest.approx(expected.report["area"], rel=0.015)
    assert mesh.vertices.mean(0)[:2] == pytest.approx(points.mean(0)[:2], abs=10)


def test_rejects_varying_scale_factor():
    with pytest.raises(ipia.DataError, match=r"scale factor .* varies"):
        ipia.reconstruct(POINTS * 5000 + [0, 8e6, 0], crs="EPSG:3857")


def test_field_is_evaluated_in_input_coordinates():
    field = ipia.fit(convert_heights_to_feet(POINTS + MAP_OFFSET), crs="EPSG:26910+6360")
    assert abs(field.mesh().distance(convert_heights_to_feet(POINTS + MAP_OFFSET))).mean() < 0.05
    values, gradients = field.evaluate(convert_heights_to_feet(POINTS + MAP_OFFSET))
    assert np.median(abs(values)) < 0.05
    assert np.median(gradients[:, 2]) == pytest.approx(SURVEY_FOOT, rel=0.3)


def test_tiled_mode_applies_unit_scaling(tmp_path):
    points = generate_terrain(100_000, lambda x, y: 0.5 * x) + MAP_OFFSET
    scan = write_ply_points(tmp_path / "a.ply", convert_heights_to_feet(points), heat=points[:, 2])
    report = ipia.reconstruct_files(
        [scan],
        [tmp_path / "b.ply"],
        max_memory="32M",
        cell_size=0.2,
        crs="EPSG:26910+6360",
        crop=write_polygon(tmp_path / "site", SQUARE + MAP_OFFSET[:2]),
        base=100 / SURVEY_FOOT,
        carry=["heat"],
    )
    assert report["tiles"] > 1
    assert report["area"] == pytest.approx(6400 * 1.25**0.5, rel=0.005)
    assert report["polygons"][0]["volume_above"] == pytest.approx(6400 * 25, rel=0.002)
    heights = ipia.read(tmp_path / "b.ply").points[:, 2] * SURVEY_FOOT
    assert (heights.min(), heights.max()) == pytest.approx((105, 145), abs=0.1)


@pytest.mark.parametrize(
    ("keys", "expected_message"),
    [
        ({3072: 26911}, "EPSG:26910.*EPSG:26911"),
        ({VERTICAL_CRS: 7968}, "vertical datum"),
        ({VERTICAL_CRS: 6360}, "vertical unit"),
    ],
)
def test_rejects_inputs_with_different_crs(tmp_path, keys, expected_message):
    crs_list = UTM_KEYS, UTM_KEYS | {VERTICAL_CRS: 5703}, UTM_KEYS | keys
    paths = [
        write_las(tmp_path / f"{k}.las", POINTS + MAP_OFFSET, crs) for k, crs in enumerate(crs_list)
    ]
    with pytest.raises(ipia.DataError, match=expected_message):
        ipia.read(*paths)


@pytest.mark.parametrize("version", ["WKT1_GDAL", "WKT1_ESRI", "WKT2_2019"])
def test_merges_equivalent_crs_encodings(tmp_path, version):
    crs_list = UTM_KEYS | {VERTICAL_CRS: 5703}, pyproj.CRS("EPSG:26910+5703").to_wkt(version)
    paths = [
        write_las(tmp_path / f"{k}.las", POINTS + MAP_OFFSET, crs) for k, crs in enumerate(crs_list)
    ]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda _: len(ipia.read(*paths)), range(2))) == [12_000] * 2


def test_base_mesh_is_converted_or_rejected_by_crs(tmp_path):
    base = tmp_path / "base.ply"
    ground = convert_heights_to_feet(POINTS * [1, 1, 0] + MAP_OFFSET)
    ipia.reconstruct(ground, crs="EPSG:26910+6360").save(base)
    report = ipia.reconstruct(
        POINTS + MAP_OFFSET, crs="EPSG:26910+5703", base=base, crop=[5e5, 4e6, 500_099, 4_000_099]
    ).report
    assert get_net_volume(report) == pytest.approx(CONE_VOLUME, rel=0.01)
    with pytest.raises(ipia.DataError, match="vertical datum"):
        ipia.reconstruct(POINTS + MAP_OFFSET, crs="EPSG:26910+7968", base=base)
    scan = write_ply_points(tmp_path / "a.ply", POINTS * [1, 1, 0] + MAP_OFFSET + [0, 0, 1])
    command = [Path(sys.executable).with_name("ipia"), "compare", base, scan, "--json", "--crs"]
    output = subprocess.check_output([*command, "EPSG:26910+5703"])
    assert json.loads(output)["median"] == pytest.approx(1, abs=0.01)
    assert b"26911" in subprocess.run([*command, "EPSG:26911"], capture_output=True).stderr


@pytest.mark.parametrize(
    ("source", "crs_member"),
    [
        ("EPSG:4326", None),
        ("EPSG:4326", "urn:ogc:def:crs:OGC:1.3:CRS84"),
        ("EPSG:3857", "urn:ogc:def:crs:EPSG::3857"),
        ("EPSG:32610", None),
        ("EPSG:32610", "urn:ogc:def:crs:OGC:1.3:CRS84"),
    ],
)
def test_crop_polygon_is_reprojected(tmp_path, source, crs_member):
    ring = transform_points(SQUARE + MAP_OFFSET[:2], "EPSG:32610", source)
    scan = write_las(tmp_path / "a.las", POINTS + MAP_OFFSET, UTM_KEYS | {3072: 32610})
    crop = write_polygon(tmp_path / "site", ring, crs_member)
    ipia.reconstruct_files([scan], [tmp_path / "b.ply"], crop=crop)
    corners = ipia.read(tmp_path / "b.ply").points[:, :2] - MAP_OFFSET[:2]
    assert [*corners.min(0), *corners.max(0)] == pytest.approx([10, 10, 90, 90], abs=0.01)


def test_rejects_crop_polygon_without_datum_transformation(tmp_path):
    crop = write_polygon(tmp_path / "site", SQUARE + MAP_OFFSET[:2], "EPSG:32610")
    with pytest.raises(ipia.DataError, match="no transformation"):
        ipia.reconstruct(POINTS + MAP_OFFSET, crs="+proj=utm +zone=10 +ellps=intl", crop=crop)


def test_crs_option_may_extend_but_not_contradict_file_crs(tmp_path):
    scan = write_las(tmp_path / "a.las", POINTS + MAP_OFFSET, UTM_KEYS)
    assert ipia.read(scan, crs="EPSG:26910+6360").crs == "EPSG:26910+6360"
    with pytest.raises(ipia.DataError, match="--crs in EPSG:26911"):
        ipia.read(scan, crs="EPSG:26911+5703")
    with pytest.raises(ValueError, match="PROJ cannot read"):
        ipia.read(scan, crs="UTM")
    with pytest.raises(ipia.DataError, match="degrees"):
        ipia.reconstruct(POINTS / 10, crs="EPSG:4612")


def test_proj_is_loaded_on_demand(tmp_path):
    script = (
        "import ipia, sys\n"
        "for crs in None, 'EPSG:25832':\n"
        "    ipia.read(sys.argv[1], crs=crs)\n"
        "    print('libproj' in open('/proc/self/maps').read())"
    )
    scan = write_ply_points(tmp_path / "a.ply", POINTS)
    output = subprocess.check_output([sys.executable, "-c", script, scan], text=True)
    assert output.split() == ["False", "True"]
