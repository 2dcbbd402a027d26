"""Common variants of the input formats, and the command's output for them."""

import json
import re
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ipia
from models import shapes

laspy = pytest.importorskip("laspy")
trimesh = pytest.importorskip("trimesh")
IPIA_EXECUTABLE = Path(sys.executable).parent / "ipia"
DATA_DIRECTORY = Path(__file__).parents[1] / "data"
POINTS, NORMALS = shapes.torus(3000)
THREE_POINTS = [[1, 2, 3], [4, 5, 6], [7, 8, 9.5]]


def run_command(*arguments, **options):
    return subprocess.run([IPIA_EXECUTABLE, *arguments], capture_output=True, text=True, **options)


def read_text(directory, text):
    (directory / "a.txt").write_text(text)
    return ipia.read(directory / "a.txt").points.tolist()


def create_las(points, point_format=1, version="1.4"):
    header = laspy.LasHeader(point_format=point_format, version=version)
    header.scales = [1e-4] * 3
    las = laspy.LasData(header)
    las.x, las.y, las.z = points.T
    return las


def add_crs_records(las, wkt=None, epsg=None):
    if wkt:
        las.vlrs.append(laspy.VLR("LASF_Projection", 2112, record_data=wkt + b"\0"))
    if epsg:
        keys = struct.pack("<16H", 1, 1, 0, 3, 1024, 0, 1, 1, 3072, 0, 1, epsg, 3076, 0, 1, 9001)
        las.vlrs.append(laspy.VLR("LASF_Projection", 34735, record_data=keys))


def test_pts_blocks_may_have_different_columns(tmp_path):
    assert (
        read_text(tmp_path, "2\n1 2 3 -90 9 8 7\n4 5 6 -90 9 8 7\n1\n7 8 9.5 -90\n") == THREE_POINTS
    )


def test_reads_grid_northing_easting_header(tmp_path):
    text = "Grid Northing,Grid Easting,Elevation\n2,1,3\n5,4,6\n8,7,9.5\n"
    assert read_text(tmp_path, text) == THREE_POINTS


def test_reads_r_table_with_row_names(tmp_path):
    assert read_text(tmp_path, '"x" "y" "z"\n"1" 1 2 3\n"2" 4 5 6\n"3" 7 8 9.5\n') == THREE_POINTS


def test_rejects_thousands_separators(tmp_path):
    with pytest.raises(ipia.FormatError, match=r"'512,345\.67' has thousands separators"):
        read_text(tmp_path, "512,345.67 4,123,456.78 12.5\n" * 3)


@pytest.mark.parametrize("point_format", [1, 6])
def test_reads_laz_without_chunk_table(tmp_path, point_format):
    las, path = create_las(shapes.torus(120_000)[0], point_format), tmp_path / "a.laz"
    las.write(path)
    content = bytearray(path.read_bytes())
    (data_offset,) = struct.unpack_from("<I", content, 96)
    (table_offset,) = struct.unpack_from("<q", content, data_offset)
    struct.pack_into("<q", content, data_offset, -1)
    path.write_bytes(content[:table_offset])
    with pytest.warns(ipia.IpiaWarning, match="not finished"):
        assert np.array_equal(ipia.read(path).points, las.xyz)
    path.write_bytes(content[: table_offset - 2000])
    with pytest.raises(ipia.FormatError, match="cut off"):
        ipia.read(path)


@pytest.mark.parametrize(("wkt_bit", "expected"), [(False, "EPSG:25832"), (True, 'PROJCS["Site"]')])
def test_wkt_bit_selects_wkt_or_geotiff_keys(tmp_path, wkt_bit, expected):
    las = create_las(POINTS)
    add_crs_records(las, b'PROJCS["Site"]', 25832)
    las.header.global_encoding.wkt = wkt_bit
    las.write(tmp_path / "a.las")
    assert ipia.read(tmp_path / "a.las").crs == expected


def test_latin_1_crs_is_converted_to_utf_8(tmp_path):
    las = create_las(POINTS)
    add_crs_records(las, 'PROJCS["Réseau"]'.encode("latin-1"))
    las.write(tmp_path / "a.las")
    assert ipia.read(tmp_path / "a.las").crs == 'PROJCS["Réseau"]'
    ipia.reconstruct(ipia.read(tmp_path / "a.las")).save(tmp_path / "a.ply")
    assert trimesh.load(tmp_path / "a.ply").is_watertight


def test_info_and_summary_report_spacing_classes_and_units(tmp_path):
    las = create_las(np.mgrid[:60, :60, :1].reshape(3, -1).T / 2)
    las.classification = np.where(np.arange(3600) < 600, 6, 2)
    add_crs_records(las, epsg=25832)
    las.write(tmp_path / "a.las")
    info = json.loads(run_command("info", tmp_path / "a.las", "--json").stdout)
    assert (info["classes"], info["unit"]) == ({"2": 3000, "6": 600}, "m")
    assert info["spacing"] == pytest.approx(0.5, rel=0.15)
    assert " m2; cell " in run_command("reconstruct", "a.las", "-o", "a.ply", cwd=tmp_path).stderr


def compute_crc32c(data):
    checksum = 0xFFFFFFFF
    for byte in data:
        checksum ^= byte
        for _ in range(8):
            checksum = checksum >> 1 ^ 0x82F63B78 * (checksum & 1)
    return struct.pack(">I", checksum ^ 0xFFFFFFFF)


def write_modified_e57(path, substitutions):
    """Writes a copy of the sample E57, with regex substitutions applied to its XML section."""
    pages = np.fromfile(DATA_DIRECTORY / "e57/two-scans-colors.e57", np.uint8).reshape(-1, 1024)
    content = bytearray(pages[:, :1020].tobytes())
    offset, length = struct.unpack_from("<QQ", content, 24)
    start = offset - offset // 1024 * 4
    xml = content[start : start + length].decode()
    for pattern, replacement in substitutions.items():
        xml, count = re.subn(pattern, replacement, xml)
        assert count
    content[start:] = xml.encode() + bytes(-(start + len(xml)) % 1020)
    struct.pack_into("<QQQ", content, 16, len(content) // 1020 * 1024, offset, len(xml))
    payloads = (
        content[page_start : page_start + 1020] for page_start in range(0, len(content), 1020)
    )
    path.write_bytes(b"".join(payload + compute_crc32c(payload) for payload in payloads))
    return path


def test_reads_e57_normals_with_any_namespace_prefix(tmp_path):
    def read_normals(prefix):
        namespace = f'xmlns:{prefix}="http://www.libe57.org/E57_NOR_surface_normals.txt"'
        axis_by_channel = {"Red": "X", "Green": "Y", "Blue": "Z"}
        substitutions = {
            rf"color{channel}\b": f"{prefix}:normal{axis}"
            for channel, axis in axis_by_channel.items()
        }
        substitutions["<e57Root"] = f"<e57Root {namespace}"
        return ipia.read(write_modified_e57(tmp_path / "a.e57", substitutions)).normals

    assert abs(read_normals("nor")).max() > 0
    assert np.array_equal(read_normals("directions"), read_normals("nor"))


def test_rejects_unknown_e57_codec(tmp_path):
    codecs = '<codecs type="Vector"><vectorChild type="Structure"><zip/></vectorChild></codecs>'
    path = write_modified_e57(tmp_path / "a.e57", {r"<codecs[^>]*(/>|>\s*</codecs>)": codecs})
    with pytest.raises(ipia.FormatError, match="a codec other than bitPackCodec"):
        ipia.read(path)


@pytest.mark.parametrize("is_open", [False, True])
def test_colored_glb_is_matte_and_double_sided_if_open(tmp_path, is_open):
    is_kept = POINTS[:, 2] > (0 if is_open else -9)
    red = np.tile([255, 0, 0], (is_kept.sum(), 1))
    ipia.reconstruct(POINTS[is_kept], NORMALS[is_kept], red).save(tmp_path / "a.glb")
    (mesh,) = trimesh.load(tmp_path / "a.glb").geometry.values()
    material = mesh.visual.material
    assert (material.metallicFactor, material.roughnessFactor) == (0, 1)
    assert material.doubleSided == is_open
    tolerance = 0.01 if is_open else 0  # at a boundary, the fitted color may be off by one
    assert abs(mesh.visual.vertex_attributes["color"] - [1, 0, 0]).max() <= tolerance


def test_directory_and_stdin_inputs_give_same_mesh(tmp_path):
    (tmp_path / "scans").mkdir()
    for half in 0, 1:
        np.savetxt(tmp_path / f"scans/{half}.xyz", POINTS[1500 * half : 1500 * (half + 1)])
    text = "".join(path.read_text() for path in sorted(tmp_path.glob("scans/*")))
    (tmp_path / "scans/notes.txt").write_text("1 2 3\n")
    run_command("reconstruct", "scans", "-o", "a.ply", "-o", "a.stl", cwd=tmp_path, check=True)
    run_command("reconstruct", "-", "-o", "b.ply", input=text, cwd=tmp_path, check=True)
    assert (tmp_path / "a.ply").read_bytes() == (tmp_path / "b.ply").read_bytes()
    assert len({len(trimesh.load(tmp_path / name).faces) for name in ("a.ply", "a.stl")}) == 1


def test_long_path_does_not_truncate_error_message(tmp_path):
    path = tmp_path.joinpath(*["x" * 200] * 6, "a.ply")
    assert run_command("info", path).stderr.endswith("No such file or directory\n")


@pytest.mark.parametrize("point_format", [1, 6])
def test_trajectory_is_interpolated_at_point_times(tmp_path, point_format):
    """The sensor passes above one plane, and returns below an adjacent one."""
    floor = np.mgrid[:200, :150, :1].reshape(3, -1).T / 10
    las = create_las(np.r_[floor, floor + np.array([0, 25, 0])], point_format)
    las.gps_time = 3e8 + np.r_[floor[:, 0], 50 - floor[:, 0]]
    rows = [[0, 0, 7, 5], [20, 20, 7, 5], [30, 20, 32, -5], [50, 0, 32, -5]]
    trajectory = np.c_[rows + np.array([3e8, 0, 0, 0]), np.eye(4)]
    np.savetxt(tmp_path / "track.txt", trajectory)
    np.savetxt(tmp_path / "short.txt", trajectory[:2])
    for name in "a.las", "a.laz":
        las.write(tmp_path / name)
        cloud = ipia.read(tmp_path / name, sensors=tmp_path / "track.txt")
        mesh = ipia.reconstruct(cloud, vertex_normals=True)
        assert mesh.report["seen_from"] == "given"
        assert np.array_equal(mesh.normals[:, 2] > 0, mesh.vertices[:, 1] < 20)
        with pytest.raises(ipia.DataError, match="300000050"):
            ipia.read(tmp_path / name, sensors=tmp_path / "short.txt")


@pytest.mark.parametrize(("name", "point_format"), [("a.las", 1), ("a.laz", 1), ("a.laz", 6)])
@pytest.mark.parametrize("up", [1, -1])
def test_return_numbers_determine_up_direction(tmp_path, name, point_format, up):
    """Flat ground, with an earlier return for some pulses. Only those determine the up
    direction."""
    rng = np.random.default_rng(1)
    ground = np.c_[rng.uniform(0, 60, (20_000, 2)), rng.normal(0, 0.02, 20_000)] + [9000, 7000, 50]
    pulses = np.repeat(ground[:200], 2, axis=0)
    pulses[::2] += [0.01, 0, 0.05 * up]
    las = create_las(np.r_[pulses, ground[200:]], point_format)
    las.return_number = np.r_[np.tile([1, 2], 200), np.ones(19_800, int)]
    las.number_of_returns = np.r_[np.full(400, 2), np.ones(19_800, int)]
    las.write(tmp_path / name)
    process = run_command("reconstruct", name, "-o", "a.ply", "--report", "a.json", cwd=tmp_path)
    assert json.loads((tmp_path / "a.json").read_text())["up"] == [0, 0, up]
    assert "warning" not in process.stderr
