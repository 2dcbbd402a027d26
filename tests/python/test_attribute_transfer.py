"""Transfer of numeric and label fields from each input format to each mesh format."""

import json
import pickle
import struct
import subprocess
import sys
from pathlib import Path

import laspy
import numpy as np
import pye57
import pytest
from helpers import MAP_OFFSET, generate_terrain, read_ply_vertices, write_ply_points
from PIL import Image
from pye57 import libe57
from scipy.spatial import KDTree

import ipia

POINTS = generate_terrain(4000)


def compute_heat(positions):
    return 1000 + 10 * positions[:, 0]


def compute_label(positions):
    return np.where(positions[:, 1] < 50, 2, 6)


def assert_fields_transferred(positions, values, labels, tolerance=30):
    """The tolerance is the change in heat over about two grid cells."""
    is_interior = abs(positions[:, :2] - 50).max(axis=1) < 45
    assert abs(values - compute_heat(positions))[is_interior].max() < tolerance
    assert set(labels) == {2, 6}
    assert (labels == compute_label(positions))[abs(positions[:, 1] - 50) > 3].all()


def reconstruct_with_fields(path, value_name, label_name, offset=0, **options):
    mesh = ipia.reconstruct(
        ipia.read(path, carry=[value_name], carry_labels=[label_name], **options)
    )
    return mesh.vertices - offset, mesh.values[value_name], mesh.labels[label_name]


def read_glb_attribute(path, name):
    """Returns the values and the accessor of a scalar attribute."""
    data = path.read_bytes()
    (json_size,) = struct.unpack_from("<I", data, 12)
    scene = json.loads(data[20 : 20 + json_size])
    accessor = scene["accessors"][scene["meshes"][0]["primitives"][0]["attributes"][name]]
    buffer_view = scene["bufferViews"][accessor["bufferView"]]
    start = 28 + json_size + buffer_view.get("byteOffset", 0) + accessor.get("byteOffset", 0)
    return np.ndarray(
        accessor["count"], "<f4", data, start, buffer_view.get("byteStride", 4)
    ), accessor


@pytest.fixture(scope="module")
def mesh():
    return ipia.reconstruct(
        POINTS, values={"heat": compute_heat(POINTS)}, labels={"kind": compute_label(POINTS)}
    )


def test_array_fields_are_transferred_and_pickled(mesh):
    assert_fields_transferred(mesh.vertices, mesh.values["heat"], mesh.labels["kind"])
    restored = pickle.loads(pickle.dumps(mesh))
    assert np.array_equal(restored.values["heat"], mesh.values["heat"])
    assert np.array_equal(restored.labels["kind"], mesh.labels["kind"])
    with_values = ipia.reconstruct(POINTS, values={"heat": compute_heat(POINTS)})
    assert np.array_equal(ipia.reconstruct(POINTS).vertices, with_values.vertices)


def test_values_keep_range_and_precision_and_skip_nan():
    time = 1.3e9 + 1e-4 * (POINTS[:, 0] > 50)
    heat_with_nan = np.where(np.arange(len(POINTS)) % 9, compute_heat(POINTS), np.nan)
    mesh = ipia.reconstruct(POINTS, values={"time": time, "heat": heat_with_nan})
    assert (mesh.values["time"].min(), mesh.values["time"].max()) == (time.min(), time.max())
    assert abs(mesh.values["heat"] - compute_heat(mesh.vertices)).mean() < 5


def test_fields_are_written_to_ply_and_glb_and_obj_warns(mesh, tmp_path):
    mesh.save(tmp_path / "a.ply")
    table = read_ply_vertices(tmp_path / "a.ply")
    assert np.array_equal(table["heat"], mesh.values["heat"])
    assert np.array_equal(table["kind"], mesh.labels["kind"])
    mesh.save(tmp_path / "a.glb")
    for name in "heat", "kind":
        values, _ = read_glb_attribute(tmp_path / "a.glb", f"_{name.upper()}")
        assert np.array_equal(values, table[name].astype("f4"))
    with pytest.warns(ipia.IpiaWarning, match="no place for the carried fields"):
        mesh.save(tmp_path / "a.obj")


@pytest.mark.parametrize("extension", ["las", "laz"])
@pytest.mark.parametrize("point_format", range(11))
def test_transfers_every_las_field(tmp_path, point_format, extension):
    """Each field has one value for y <= 50 and another for y > 50."""
    header = laspy.LasHeader(point_format=point_format, version="1.4")
    header.offsets, header.scales = MAP_OFFSET, [0.001] * 3
    header.add_extra_dim(laspy.ExtraBytesParams("width", "i2", scales=[0.5], offsets=[3]))
    scan = laspy.LasData(header)
    scan.xyz = POINTS + MAP_OFFSET
    expected = {"intensity": (9, 60000), "return_number": (1, 3), "number_of_returns": (3, 5)}
    expected |= {"classification": (2, 31), "user_data": (7, 200), "point_source_id": (1, 999)}
    expected |= {"width": (-4.5, 8), "gps_time": (3e8 + 0.125, 3e8 + 9), "nir": (5, 40000)}
    expected = {
        name: pair for name, pair in expected.items() if name in header.point_format.dimension_names
    }
    is_north = (POINTS[:, 1] > 50).astype(int)
    for name, values in expected.items():
        scan[name] = np.array(values)[is_north]
    scan["scan_angle" if point_format > 5 else "scan_angle_rank"] = (is_north * 4 - 1) * (
        500 if point_format > 5 else 3
    )
    expected["scan_angle"] = (-3, 9)
    scan.write(tmp_path / f"a.{extension}")
    for names in list(expected), ["user_data"]:
        mesh = ipia.reconstruct(ipia.read(tmp_path / f"a.{extension}", carry=names))
        extreme_indices = mesh.vertices[:, 1].argmin(), mesh.vertices[:, 1].argmax()
        for name in names:
            assert mesh.values[name][[*extreme_indices]] == pytest.approx(
                expected[name], abs=1e-5
            ), name


@pytest.mark.parametrize("encoding", ["ascii", "binary"])
def test_transfers_pcd_fields(tmp_path, encoding):
    rows = np.rec.fromarrays(
        [*POINTS.T, compute_label(POINTS), compute_heat(POINTS)], formats="f4,f4,f4,u2,f8"
    )
    with (tmp_path / "a.pcd").open("wb") as file:
        file.write(
            "VERSION 0.7\nFIELDS x y z label heat\nSIZE 4 4 4 2 8\nTYPE F F F U F\n"
            f"COUNT 1 1 1 1 1\nWIDTH 4000\nHEIGHT 1\nPOINTS 4000\nDATA {encoding}\n".encode()
        )
        np.savetxt(file, rows, "%.9g") if encoding == "ascii" else file.write(rows.tobytes())
    assert_fields_transferred(*reconstruct_with_fields(tmp_path / "a.pcd", "heat", "label"))


def test_transfers_e57_fields(tmp_path):
    fields = dict(
        zip(["cartesianX", "cartesianY", "cartesianZ"], (POINTS - [0, 0, 30]).T.copy(), strict=True)
    )
    fields |= {
        "intensity": compute_heat(POINTS),
        "rowIndex": compute_label(POINTS),
        "columnIndex": compute_label(POINTS),
    }
    with pye57.E57(str(tmp_path / "a.e57"), mode="w") as file:
        file.write_scan_raw(fields)
    assert_fields_transferred(*reconstruct_with_fields(tmp_path / "a.e57", "intensity", "rowIndex"))


def test_transfers_binary_sweep_fields(tmp_path):
    offset = np.array([-50, -50, -30])
    np.c_[POINTS + offset, compute_heat(POINTS) / 10, compute_label(POINTS)].astype("<f4").tofile(
        tmp_path / "a.bin"
    )
    positions, values, labels = reconstruct_with_fields(
        tmp_path / "a.bin", "intensity", "ring", offset
    )
    assert_fields_transferred(positions, 10 * values, labels)


@pytest.mark.parametrize(
    ("header", "names", "columns"),
    [
        ("x,y,z,heat,kind", ("heat", "kind"), None),
        ("X,Y,Z,scalar_Heat,scalar_Kind", ("heat", "kind"), None),
        ("", ("heat", "kind"), "x,y,z,heat,kind"),
        ("", ("column4", "column5"), None),
    ],
)
def test_transfers_text_columns(tmp_path, header, names, columns):
    rows = np.c_[POINTS, compute_heat(POINTS), compute_label(POINTS)]
    np.savetxt(tmp_path / "a.csv", rows, "%.4f", ",", header=header, comments="")
    assert_fields_transferred(*reconstruct_with_fields(tmp_path / "a.csv", *names, columns=columns))


def test_fields_stay_aligned_when_points_are_dropped(tmp_path):
    points = np.vstack([[np.nan, 0, 0], [9e3, 0, 0], POINTS, POINTS[::2]])
    write_ply_points(
        tmp_path / "a.ply", points, heat=compute_heat(points), kind=compute_label(points)
    )
    with pytest.warns(ipia.IpiaWarning):
        assert_fields_transferred(*reconstruct_with_fields(tmp_path / "a.ply", "heat", "kind"))


@pytest.mark.parametrize("options", [{}, {"max_faces": 5000}, {"max_error": 0.1}])
def test_transfers_fields_in_tiled_mode(tmp_path, options):
    points = generate_terrain(300_000)
    write_ply_points(
        tmp_path / "a.ply", points, heat=compute_heat(points), kind=compute_label(points)
    )
    report = ipia.reconstruct_files(
        [tmp_path / "a.ply"], [tmp_path / "b.ply"], max_memory="32M", cell_size=0.5,
        carry=["heat"], carry_labels=["kind"], **options,
    )  # fmt: skip
    assert report["tiles"] > 1
    table = read_ply_vertices(tmp_path / "b.ply")
    assert_fields_transferred(
        np.c_[table["x"], table["y"]], table["heat"], table["kind"], tolerance=10
    )


@pytest.mark.parametrize(
    ("names", "expected_message"),
    [
        (
            {"carry": ["warmth"]},
            r"a\.ply: has no field 'warmth' to carry: it has x, y, z, heat, kind",
        ),
        ({"carry_labels": ["heat"]}, "a label is a whole number"),
        ({"carry": ["heat"], "carry_labels": ["heat"]}, "carried twice"),
        ({"carry": ["z"]}, "a mesh has a property of that name"),
        ({"carry": ['he"at']}, "no name to carry"),
        ({"carry": [""]}, "needs a name"),
        ({"carry": [f"f{k}" for k in range(200)]}, "at most"),
    ],
)
def test_rejects_invalid_field_names(tmp_path, names, expected_message):
    write_ply_points(
        tmp_path / "a.ply", POINTS, heat=compute_heat(POINTS), kind=compute_label(POINTS)
    )
    with pytest.raises(ValueError, match=expected_message):
        ipia.read(tmp_path / "a.ply", **names)


def test_rejects_invalid_field_arrays():
    with pytest.raises(ValueError, match="heat"):
        ipia.reconstruct(POINTS, values={"heat": [1, 2]})
    with pytest.raises(ValueError, match="whole number"):
        ipia.reconstruct(POINTS, labels={"heat": compute_heat(POINTS)})


@pytest.mark.parametrize(
    ("dtype", "no_data"), [("i2", -9999), ("u1", 255), ("u4", 2**32 - 1), ("f4", -9999.9)]
)
def test_las_no_data_is_not_averaged(tmp_path, dtype, no_data):
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.add_extra_dim(
        laspy.ExtraBytesParams("width", dtype, scales=[0.5], offsets=[3], no_data=[no_data])
    )
    scan = laspy.LasData(header)
    scan.xyz = POINTS
    scan.points.array["width"] = np.where(np.arange(len(POINTS)) % 7, 20, no_data)
    scan.write(tmp_path / "a.laz")
    mesh = ipia.reconstruct(ipia.read(tmp_path / "a.laz", carry=["width"]))
    assert set(mesh.values["width"]) == {13}


def write_e57(path, columns):
    """Writes one scan with a field for each item of `columns`, as doubles or bytes."""
    with pye57.E57(str(path), mode="w") as file:
        image = file.image_file
        prototype, buffers = libe57.StructureNode(image), libe57.VectorSourceDestBuffer()
        arrays = {name: np.array(column, float) for name, column in columns.items()}
        for name, column in columns.items():
            is_float = column.dtype == float
            prototype.set(
                name, libe57.FloatNode(image) if is_float else libe57.IntegerNode(image, 0, 0, 255)
            )
            buffers.append(
                libe57.SourceDestBuffer(image, name, arrays[name], len(column), True, True)
            )
        points = libe57.CompressedVectorNode(image, prototype, libe57.VectorNode(image, True))
        scan = libe57.StructureNode(image)
        scan.set("points", points)
        file.data3d.append(scan)
        writer = points.writer(buffers)
        writer.write(len(column))
        writer.close()


def test_invalid_e57_values_are_not_averaged(tmp_path):
    columns = {f"cartesian{axis}": POINTS[:, k] for k, axis in enumerate("XYZ")}
    flags = {
        "isIntensityInvalid": {"intensity": 0.8},
        "isTimeStampInvalid": {"timeStamp": 5.0},
        "isColorInvalid": {"colorRed": 250, "colorGreen": 20, "colorBlue": 60},
    }
    for remainder, (flag, fields) in enumerate(flags.items()):
        columns[flag] = np.arange(len(POINTS)) % 7 == remainder
        columns |= {name: value * ~columns[flag] for name, value in fields.items()}
    write_e57(tmp_path / "a.e57", columns)
    cloud = ipia.read(tmp_path / "a.e57", carry=["intensity", "timeStamp", "colorRed"])
    assert (cloud.colors == [250, 20, 60]).all()
    values = ipia.reconstruct(cloud).values
    assert [set(column) for column in values.values()] == [{0.8}, {5}, {250}]


@pytest.mark.parametrize("color", ["", " 10 20 30"])
def test_transfers_ptx_intensity(tmp_path, color):
    header = "40\n100\n0 0 0\n1 0 0\n0 1 0\n0 0 1\n1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n"
    rows = "".join(f"{x} {y} {z - 30} {x / 100}{color}\n" for x, y, z in POINTS)
    (tmp_path / "a.ptx").write_text(header + rows)
    mesh = ipia.reconstruct(ipia.read(tmp_path / "a.ptx", carry=["intensity"]))
    assert abs(100 * mesh.values["intensity"] - mesh.vertices[:, 0]).mean() < 1


def test_glb_rejects_labels_not_representable_as_float(tmp_path):
    ipia.reconstruct(POINTS, labels={"id": 2**24 + compute_label(POINTS)}).save(tmp_path / "a.glb")
    assert set(read_glb_attribute(tmp_path / "a.glb", "_ID")[0]) == {2**24 + 2, 2**24 + 6}
    mesh = ipia.reconstruct(POINTS, labels={"id": -(2**24) - 1 - compute_label(POINTS)})
    with pytest.raises(ValueError, match=r"id is -167772.*write PLY.*--carry-labels"):
        mesh.save(tmp_path / "b.glb")
    assert not (tmp_path / "b.glb").exists()


def test_glb_declares_no_data_value(tmp_path):
    mesh = ipia.reconstruct(POINTS, values={"heat": np.where(POINTS[:, 0] > 50, np.nan, 20)})
    mesh.save(tmp_path / "a.glb")
    values, accessor = read_glb_attribute(tmp_path / "a.glb", "_HEAT")
    expected = np.where(np.isnan(mesh.values["heat"]), accessor["extras"]["noData"], 20)
    assert np.array_equal(values, expected)


def test_poisson_keeps_extra_properties(tmp_path):
    fields = {
        "heat": compute_heat(POINTS),
        "time": compute_label(POINTS),
        "confidence": 0 * compute_label(POINTS),
    }
    write_ply_points(tmp_path / "a.ply", POINTS, value=compute_heat(POINTS), **fields)
    command = [Path(sys.executable).with_name("ipia-poisson"), "--in", "a.ply", "--out", "b.ply"]
    process = subprocess.run([*command, "--density"], cwd=tmp_path, capture_output=True, check=True)
    assert b"dropped" in process.stderr and process.stderr.endswith(b": confidence\n")
    table = read_ply_vertices(tmp_path / "b.ply")
    assert table.dtype.names == ("x", "y", "z", "value", "heat", "time")
    assert abs(table["heat"] - compute_heat(table["x"][:, None])).mean() < 5


@pytest.mark.parametrize(
    "options", [{}, {"check": 0.05}, {"max_memory": "32M", "check": 0.05, "cell_size": 0.6}]
)
def test_refinement_follows_label_boundaries(tmp_path, options):
    """Stripes on a plane are 5 point spacings wide."""
    points = generate_terrain(300_000 if "max_memory" in options else 30_000, lambda x, _: 0 * x)
    is_stripe = points[:, :2] @ [0.96, 0.28] % 30 < 2.9
    write_ply_points(
        tmp_path / "a.ply", points, heat=compute_heat(points), kind=np.where(is_stripe, 11, 2)
    )
    report = ipia.reconstruct_files(
        tmp_path / "a.ply", tmp_path / "b.ply", carry=["heat"], carry_labels=["kind"], **options
    )
    assert (report["tiles"] > 1) == ("max_memory" in options)
    table = read_ply_vertices(tmp_path / "b.ply")
    nearest = KDTree(np.c_[table["x"], table["y"]]).query(points[is_stripe, :2])[1]
    assert (table["kind"][nearest] == 11).mean() > 0.9


@pytest.mark.parametrize("max_faces", [500, 700])
def test_texture_does_not_bleed_through_thin_wall(tmp_path, max_faces):
    """A hemispherical bowl, whose wall is 0.04 thick, is black outside and white inside."""
    directions = np.random.default_rng(0).normal(size=(60_000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    sides = np.where(np.arange(len(directions)) % 2, 1, -1)[:, None]
    is_rim = (directions[:, 2:] > 0) & (directions[:, 2:] < 0.04 * np.pi / 2)
    radial = directions * [1, 1, 0] / np.linalg.norm(directions[:, :2], axis=1, keepdims=True)
    angles = directions[:, 2:] / 0.04
    rim_normals = sides * np.cos(angles) * radial + np.sin(angles) * [0, 0, 1]
    normals = np.where(is_rim, rim_normals, sides * directions)
    points = np.where(is_rim, radial, directions) + 0.02 * normals
    is_kept = is_rim[:, 0] | (directions[:, 2] <= 0)
    colors = np.repeat(255 * (sides < 0), 3, axis=1)
    mesh = ipia.reconstruct(
        points[is_kept], normals[is_kept], colors[is_kept], max_faces=max_faces, texture=256
    )
    mesh.save(tmp_path / "a.obj")
    rows = [line.split() for line in (tmp_path / "a.obj").read_text().splitlines()]
    uv_coordinates = np.array([row[1:] for row in rows if row[0] == "vt"], float)
    wedges = [
        [int(corner.split("/")[1]) - 1 for corner in row[1:]] for row in rows if row[0] == "f"
    ]
    u, v = (256 * uv_coordinates[wedges].mean(1)).astype(int).T
    is_white = np.asarray(Image.open(tmp_path / "a.texture.png"))[255 - v, u, 0] > 128
    a, b, c = mesh.vertices[mesh.faces].transpose(1, 0, 2)
    is_inner = (np.cross(b - a, c - a) * a).sum(1) < 0
    assert (is_white == is_inner)[(a + b + c)[:, 2] < -0.3].all()
