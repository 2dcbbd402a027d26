"""Headerless binary float files, such as KITTI sweeps."""

import numpy as np
import pytest

import ipia
from models import shapes


def generate_sweep(column_count):
    """Simulates a spinning 16-ring lidar in a round room, with intensities, rings and times."""
    azimuth_index, ring = np.mgrid[:900, :16].reshape(2, -1)
    angle, rng = azimuth_index / 900 * 2 * np.pi, np.random.default_rng(0)
    radius = 8 + np.sin(3 * angle)
    columns = [
        radius * np.cos(angle),
        radius * np.sin(angle),
        radius * (ring % 2 * 8 + ring // 2 - 9) / 30,
    ]
    columns += [
        rng.integers(0, 255, len(azimuth_index)),
        ring,
        azimuth_index / 9000,
        0 * azimuth_index,
        0 * azimuth_index,
    ]
    return np.stack(columns[:column_count], 1).astype("<f4")


def test_kitti_sweep_has_sensor_at_origin(tmp_path):
    directions = shapes.normalize(np.random.default_rng(0).normal(size=(5000, 3)))
    np.c_[3 * directions, np.ones(5000)].astype("<f4").tofile(tmp_path / "0001.bin")
    cloud = ipia.read(tmp_path / "0001.bin")
    assert np.allclose(cloud.points, 3 * directions, atol=1e-6)
    mesh = ipia.reconstruct(cloud, vertex_normals=True)
    assert (mesh.normals * mesh.vertices).sum(1).max() < 0


@pytest.mark.filterwarnings("ignore:.*by its values a point has")
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("name", ["a.bin", "a.PCD.bin"])
@pytest.mark.parametrize("column_count", [3, 4, 5, 6, 8])
def test_column_count_is_inferred_from_values(tmp_path, column_count, name, shuffled):
    table = (
        np.random.default_rng(0).permutation(generate_sweep(column_count))
        if shuffled
        else generate_sweep(column_count)
    )
    table.tofile(tmp_path / name)
    assert np.array_equal(ipia.read(tmp_path / name).points, table[:, :3])


@pytest.mark.parametrize(
    ("content", "expected_message"),
    [
        (
            shapes.normalize(np.random.default_rng(0).normal(size=(8000, 3))).astype("<f4"),
            "how many",
        ),
        (np.random.default_rng(0).normal(size=(8000, 4)), "does not hold floats"),
        (np.arange(8000, dtype="<i4"), "does not hold floats"),
        (generate_sweep(5).ravel()[:-4], "cut off"),
    ],
)
def test_rejects_invalid_sweep(tmp_path, content, expected_message):
    content.tofile(tmp_path / "a.bin")
    with pytest.raises(ipia.FormatError, match=expected_message):
        ipia.read(tmp_path / "a.bin")


def test_bnpts_has_positions_and_normals(tmp_path):
    table = np.c_[shapes.torus(500)].astype("<f4")
    table.tofile(tmp_path / "a.bnpts")
    cloud = ipia.read(tmp_path / "a.bnpts")
    assert np.array_equal(np.c_[cloud.points, cloud.normals], table)
