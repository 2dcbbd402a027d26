"""Gaussian splats in each of their formats."""

import gzip
import struct

import numpy as np
import pytest

import ipia
from models import shapes

zstandard = pytest.importorskip("zstandard")
THREE_POINTS = [[1, 2, 3], [4, 5, 6], [7, 8, 9.5]]


def encode_spz_streams(points):
    """Returns the attribute streams. Splats are flat in z; the second is rotated 90 degrees about
    x."""
    count = len(points)
    positions = (4096 * np.array(points)).astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3]
    rotations = np.full(count, 3 << 30, "<u4")
    rotations[1] |= 511 << 20
    byte_streams = ([255] * count, [128] * 3 * count, [150, 150, 60] * count)
    return [positions.tobytes(), *map(bytes, byte_streams), rotations.tobytes(), bytes(9 * count)]


def encode_spz_4(points):
    streams = encode_spz_streams(points)
    packed = [zstandard.compress(stream) for stream in streams]
    header = struct.pack("<4sIIBBBBI12x", b"NGSP", 4, len(points), 1, 12, 0, len(streams), 40)
    table = [struct.pack("<QQ", len(a), len(b)) for a, b in zip(packed, streams, strict=True)]
    return b"".join([header, b"an extra", *table, *packed])


def encode_splat_ply(points, scales):
    names = ["x", "y", "z", "f_dc_0", "f_dc_1", "f_dc_2", "opacity"]
    names += [f"scale_{k}" for k in range(len(scales))] + [f"rot_{k}" for k in range(4)]
    table = np.c_[points, np.tile([0, 0, 0, 9, *scales, 1, 1, 0, 0], (len(points), 1))]
    lines = ["ply", "format binary_little_endian 1.0", f"element vertex {len(points)}"]
    lines += [f"property float {name}" for name in names] + ["end_header\n"]
    return "\n".join(lines).encode() + table.astype("<f4").tobytes()


def test_reads_spz_positions_colors_and_normals(tmp_path):
    header = struct.pack("<4sIIBBBB", b"NGSP", 2, 3, 0, 12, 0, 0)
    positions = (4096 * np.array(THREE_POINTS)).astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3]
    opacity, colors, scales = [255, 255, 1], [128] * 9, [150, 150, 60] * 3
    rotations = [128, 128, 128, 218, 128, 128, 128, 128, 128]  # the second is 90 degrees about x
    body = positions.tobytes() + bytes(opacity + colors + scales + rotations)
    (tmp_path / "a.spz").write_bytes(gzip.compress(header + body))
    cloud = ipia.read(tmp_path / "a.spz")
    assert cloud.points.tolist() == THREE_POINTS[:2]
    assert abs(cloud.colors - 128.0).max() <= 2
    assert np.allclose(abs(cloud.normals), [[0, 0, 1], [0, 1, 0]], atol=0.02)


def test_compressed_splats_are_dequantized_to_chunk_bounds(tmp_path):
    bounds = [f"{e}_{k}{a}" for k in ("", "scale_") for e in ("min", "max") for a in "xyz"]
    lines = ["ply", "format binary_little_endian 1.0", "element chunk 1"]
    lines += [f"property float {name}" for name in bounds] + ["element vertex 2"]
    lines += [f"property uint packed_{n}" for n in ("position", "rotation", "scale", "color")]
    chunk = struct.pack("<12f", 1, 2, 3, 4, 5, 6, -9, -9, -9, -2, -2, -2)
    identity_rotation, flat_in_y = 512 << 20 | 512 << 10 | 512, 2047 << 21 | 2047
    splats = [
        struct.pack("<4I", packed_position, identity_rotation, flat_in_y, 0x102030FF)
        for packed_position in (0, 2**32 - 1)
    ]
    header = "\n".join([*lines, "end_header\n"]).encode()
    (tmp_path / "a.ply").write_bytes(header + chunk + b"".join(splats))
    cloud = ipia.read(tmp_path / "a.ply")
    assert cloud.points.tolist() == THREE_POINTS[:2]
    assert cloud.colors.tolist() == [[16, 32, 48]] * 2
    assert np.allclose(abs(cloud.normals), [0, 1, 0], atol=0.01)


def test_spz_versions_3_and_4_decode_equally(tmp_path):
    header = struct.pack("<4sIIBBBB", b"NGSP", 3, 3, 1, 12, 0, 0)
    for content in (
        encode_spz_4(THREE_POINTS),
        gzip.compress(header + b"".join(encode_spz_streams(THREE_POINTS))),
    ):
        (tmp_path / "a.spz").write_bytes(content)
        cloud = ipia.read(tmp_path / "a.spz")
        assert cloud.points.tolist() == THREE_POINTS
        assert abs(cloud.colors - 128.0).max() <= 2
        assert np.allclose(abs(cloud.normals), [[0, 0, 1], [0, 1, 0], [0, 0, 1]], atol=0.01)


def test_rejects_truncated_or_newer_spz(tmp_path):
    valid_content = encode_spz_4(THREE_POINTS)
    for content in [valid_content[:size] for size in range(8, len(valid_content), 7)] + [
        b"NGSP\5" + valid_content[5:]
    ]:
        (tmp_path / "a.spz").write_bytes(content)
        with pytest.raises(ipia.FormatError, match=r"cut off|version 5"):
            ipia.read(tmp_path / "a.spz")


def test_splats_with_two_scales_are_planar(tmp_path):
    (tmp_path / "a.ply").write_bytes(encode_splat_ply(THREE_POINTS, [-5, -3]))
    assert np.allclose(abs(ipia.read(tmp_path / "a.ply").normals), [0, 1, 0], atol=1e-6)


@pytest.mark.filterwarnings("ignore::ipia.IpiaWarning")
@pytest.mark.parametrize(("name", "up"), [("a.spz", "y"), ("a.ply", "-y")])
def test_preview_uses_up_axis_of_format(tmp_path, name, up):
    """The ellipsoid is longest along z, which would otherwise be inferred as the up axis."""
    points = shapes.normalize(np.random.default_rng(0).normal(size=(4000, 3))) * [1, 1.2, 2]
    (tmp_path / name).write_bytes(
        encode_spz_4(points) if up == "y" else encode_splat_ply(points, [-3] * 3)
    )
    mesh = ipia.reconstruct(ipia.read(tmp_path / name), orientation="estimate")
    images = []
    for up_option in None, up, "z":
        mesh.save(tmp_path / "a.png", up=up_option)
        images.append((tmp_path / "a.png").read_bytes())
    assert images[0] == images[1] != images[2]


def test_noisy_object_splats_are_not_classified_as_terrain(tmp_path):
    rng = np.random.default_rng(3)
    points = shapes.torus(60_000)[0]
    points = points[rng.random(len(points)) < 0.55 + 0.45 * np.sin(9 * points[:, 0])]
    points += rng.laplace(0, 0.012 * np.ptp(points), points.shape)
    (tmp_path / "a.ply").write_bytes(encode_splat_ply(points, [-4, -4, -4]))
    assert ipia.reconstruct(ipia.read(tmp_path / "a.ply")).report["seen_from"] == "around"
