"""Readers of LAZ (against lazrs), E57 (against pye57), splat PLY and survey text files."""

import json
import struct

import numpy as np
import pytest

import ipia
from models import shapes

laspy = pytest.importorskip("laspy")
pye57 = pytest.importorskip("pye57")
UTM_32 = (
    'PROJCS["ETRS89 / UTM 32N",GEOGCS["ETRS89",AUTHORITY["EPSG","4258"]],AUTHORITY["EPSG","25832"]]'
)


def generate_random_las(point_format, point_count, has_extra_bytes=True):
    """Every field varies by both small and large deltas, to exercise every entropy model."""
    rng = np.random.default_rng(point_format)
    header = laspy.LasHeader(point_format=point_format, version="1.4")
    header.scales, header.offsets = [0.01] * 3, [5e5, 4e6, 0]
    if has_extra_bytes:
        header.add_extra_dim(laspy.ExtraBytesParams("amplitude", "u2"))
        header.add_extra_dims([laspy.ExtraBytesParams(f"Normal{a}", "f4") for a in "XYZ"])
    las = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(point_count, header=header))
    record_bytes = las.points.array.view(np.uint8).reshape(point_count, -1)
    for column in record_bytes.T:
        source_indices = np.maximum.accumulate(
            np.arange(point_count) * (rng.random(point_count) < 0.4)
        )
        column[:] = rng.integers(0, 256, point_count)[source_indices]
    for name in "XYZ":
        las[name] = np.cumsum(rng.integers(-1, 2, point_count) << rng.integers(0, 22, point_count))
    if "gps_time" in las.point_format.dimension_names:
        time_deltas = rng.choice([0, 1, 1, 1, 1, 3, 40, 900, -2, -30, 2**33], point_count) * 1000
        sequences = rng.integers(0, 5, point_count // 7 + 1).repeat(7)[:point_count] << 50
        las.gps_time = (np.cumsum(time_deltas) + sequences + (1 << 62)).view(np.float64)
    for axis, values in zip(
        "XYZ" * has_extra_bytes, rng.normal(size=(3, point_count)), strict=False
    ):
        las[f"Normal{axis}"] = values
    return las


@pytest.mark.parametrize("point_format", range(11))
@pytest.mark.parametrize("point_count", [1, 60_000])
def test_las_and_laz_round_trip(tmp_path, point_format, point_count):
    las = generate_random_las(point_format, point_count)
    las.withheld[0], las.classification[0] = False, 2
    is_kept = ~np.asarray(las.withheld, bool) & ~np.isin(las.classification, [7, 18])
    for name in "a.las", "a.laz":
        las.write(tmp_path / name)
        cloud = ipia.read(tmp_path / name)
        assert np.array_equal(cloud.points, las.xyz[is_kept])
        assert np.array_equal(cloud.normals, np.c_[las.NormalX, las.NormalY, las.NormalZ][is_kept])
        if "red" in las.point_format.dimension_names:
            assert (
                abs(cloud.colors - np.c_[las.red, las.green, las.blue][is_kept] / 257).max() < 0.51
            )
    ground = ipia.read(tmp_path / "a.laz", classes=[2])
    assert np.array_equal(ground.points, las.xyz[is_kept & (np.asarray(las.classification) == 2)])


def test_reads_variable_size_laz_chunks(tmp_path):
    import lazrs

    las = generate_random_las(7, 900, has_extra_bytes=False)
    las.withheld[:], las.classification[:] = False, 2
    las.write(tmp_path / "fixed.laz")
    content = (tmp_path / "fixed.laz").read_bytes()
    header_bytes = content[: struct.unpack_from("<I", content, 96)[0]]
    fixed, variable = (lazrs.LazVlr.new_for_compression(7, 0, v) for v in (False, True))
    with open(tmp_path / "a.laz", "wb") as file:
        file.write(header_bytes.replace(fixed.record_data(), variable.record_data()))
        writer = lazrs.LasZipCompressor(file, variable)
        writer.compress_chunks([c.tobytes() for c in np.split(las.points.array, [1, 300, 320])])
        writer.done()
    assert np.array_equal(ipia.read(tmp_path / "a.laz").points, las.xyz)


def test_corrupt_laz_error_reports_byte_offset(tmp_path):
    generate_random_las(3, 5000).write(tmp_path / "a.laz")
    content = (tmp_path / "a.laz").read_bytes()
    for corrupt in content[:-3000], content[:9000] + bytes(200) + content[9200:]:
        (tmp_path / "a.laz").write_bytes(corrupt)
        with pytest.raises(ipia.Error, match=r"byte \d+"):
            ipia.read(tmp_path / "a.laz")


def test_crs_is_written_to_ply_and_glb(tmp_path):
    def write_las(name, crs):
        las = laspy.create(point_format=6)
        las.header.scales = [0.001] * 3
        las.vlrs.append(laspy.VLR("LASF_Projection", 2112, record_data=crs.encode() + b"\0"))
        las.xyz = shapes.torus(2000)[0] + 10
        las.write(tmp_path / name)
        return tmp_path / name

    unescaped_wkt = UTM_32.replace("ETRS89 /", 'a\\ ""b"" end_header ' * 60)
    mesh = ipia.reconstruct(ipia.read(write_las("a.laz", unescaped_wkt.replace("b", "\nb"))))
    crs = mesh.report["crs"]
    assert crs == " ".join(unescaped_wkt.replace("b", " b").split())
    mesh.save(tmp_path / "mesh.ply")
    assert ipia.read(tmp_path / "mesh.ply").crs == crs
    assert (tmp_path / "mesh.ply").read_bytes().count(b"end_header") == 1
    mesh.save(tmp_path / "mesh.glb")
    glb = (tmp_path / "mesh.glb").read_bytes()
    assert json.loads(glb[20 : 20 + struct.unpack_from("<I", glb, 12)[0]])["extras"]["crs"] == crs

    assert len(ipia.read(tmp_path / "a.laz", write_las("b.las", UTM_32))) == 4000
    with pytest.raises(ipia.Error, match=r"EPSG:25832.*EPSG:25833"):
        ipia.read(tmp_path / "a.laz", write_las("c.las", UTM_32.replace("25832", "25833")))
    with pytest.raises(ipia.Error, match="degrees"):
        ipia.reconstruct(ipia.read(write_las("d.las", 'GEOGCS["WGS 84",UNIT["degree",0.0174]]')))


def test_e57_poses_transform_points_and_orient_normals(tmp_path):
    rng = np.random.default_rng(1)
    expected = []
    with pye57.E57(str(tmp_path / "a.e57"), mode="w") as file:
        for rotation, axis_order, position in (
            ([1.0, 0, 0, 0], [0, 1, 2], [0, 0, -3.0]),
            ([0.5, 0.5, 0.5, 0.5], [2, 0, 1], [10, 0, 0.0]),
        ):
            local_points = np.c_[rng.uniform(-1, 1, (9000, 2)), np.full(9000, 2.0)]
            colors = rng.integers(0, 256, (9000, 3))
            invalid_states = rng.choice([0, 0, 0, 1, 2], 9000)
            fields = {"cartesianInvalidState": invalid_states}
            fields |= {f"cartesian{a}": c for a, c in zip("XYZ", local_points.T, strict=True)}
            names = "colorRed", "colorGreen", "colorBlue"
            fields |= dict(zip(names, colors.T, strict=True))
            file.write_scan_raw(fields, rotation=np.array(rotation), translation=np.array(position))
            expected.append(
                np.c_[local_points[:, axis_order] + position, colors][invalid_states == 0]
            )
    cloud = ipia.read(tmp_path / "a.e57")
    assert abs(np.c_[cloud.points, cloud.colors] - np.vstack(expected)).max() < 1e-6
    mesh = ipia.reconstruct(cloud, vertex_normals=True)
    is_first_scan = mesh.vertices[:, 0] < 5
    assert mesh.normals[is_first_scan, 2].mean() < -0.95
    assert mesh.normals[~is_first_scan, 0].mean() < -0.95

    content = bytearray((tmp_path / "a.e57").read_bytes())
    content[5000] ^= 1
    (tmp_path / "a.e57").write_bytes(content)
    with pytest.raises(ipia.Error, match="page at byte 4096 fails its checksum"):
        ipia.read(tmp_path / "a.e57")


def test_splat_colors_are_decoded_and_transparent_splats_dropped(tmp_path):
    names = ["x", "y", "z", "f_dc_0", "f_dc_1", "f_dc_2", "opacity"]
    rows = np.array([[1, 2, 3, 0, 1, -9, 2], [4, 5, 6, 0, 0, 0, -5]], "<f4")
    properties = "".join(f"property float {name}\n" for name in names)
    text = "\n".join(" ".join(map(str, row)) for row in rows).encode()
    for encoding, body in ("binary_little_endian", rows.tobytes()), ("ascii", text):
        header = f"ply\nformat {encoding} 1.0\nelement vertex 2\n{properties}end_header\n"
        (tmp_path / "a.ply").write_bytes(header.encode() + body)
        cloud = ipia.read(tmp_path / "a.ply")
        assert (cloud.points.tolist(), cloud.colors.tolist()) == ([[1, 2, 3]], [[128, 199, 0]])


SURVEY_ROWS = [
    (4321881.2, 512306.4, 131.7),
    (4321920.7, 512293.5, 138.5),
    (4321930.3, 512298.4, 138.2),
]


@pytest.mark.parametrize(
    ("header", "row_template", "expected_message"),
    [
        ("Northing_m,Easting_m,Elevation_m", "{n},{e},{h}", None),
        ("id,y_ft,x_ft,z_ft", "{i},{n},{e},{h}", None),
        ("Point Northing Easting Elevation Description", "{i} {n} {e} {h} {words}", None),
        ("//Y X Z Scalar field Coord. Z", "{n} {e} {h} 0.5 {h}", None),
        ("# 3D point list", "{i} {e} {n} {h} 1 2 3 0.5 7 7", None),
        ("0,1,2", "{n},{e},{h}", "does not say which"),
        ("Norte;Este;Cota", "{n};{e};{h}", "does not say which"),
        ("", "{i},{n},{e},{h}", "_,y,x,z"),
        ("", "{i},{e},{n},{h}", "_,x,y,z"),
        ("", "P{i},{n},{e},{h}", "_,y,x,z"),
        ("", "0 {i} {e} {n} {h}", "_,_,x,y,z"),
    ],
)
def test_survey_axes_are_detected_or_rejected(tmp_path, header, row_template, expected_message):
    lines = [
        row_template.format(i=100 + 7 * k * k, n=n, e=e, h=h, words="TOP 1 " * k + "A")
        for k, (n, e, h) in enumerate(SURVEY_ROWS)
    ]
    (tmp_path / "a.txt").write_text("\n".join([header, *lines]))
    if expected_message:
        with pytest.raises(ipia.Error, match=expected_message):
            ipia.read(tmp_path / "a.txt")
    else:
        assert ipia.read(tmp_path / "a.txt").points.tolist() == [
            [e, n, h] for n, e, h in SURVEY_ROWS
        ]


def test_detects_degrees_from_extent_ratio():
    points = np.random.default_rng(1).random((500, 3)) * [0.002, 0.001, 12] + [11.3, 47.1, 600]
    with pytest.raises(ipia.Error, match=r"degrees.*project"):
        ipia.reconstruct(points)
