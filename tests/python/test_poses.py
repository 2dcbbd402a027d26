"""Frames in sensor coordinates, with one pose for each."""

import warnings

import numpy as np
import pytest
from helpers import generate_terrain

import ipia

ROOM_SIZE = np.array([8.0, 6.0, 3.0])
SENSOR_POSITIONS = np.array([[2, 2, 1.0], [4, 3, 1.5], [6, 2, 1.2], [5, 4, 1.0]])
ANGLES = [0.0, 0.9, -2.0, 2.8]
POSE_FORMATTERS = {
    "kitti": lambda angle, position: [np.c_[make_z_rotation(angle), position].ravel()],
    "tum": lambda angle, position: [[1.3e9, *position, 0, 0, np.sin(angle / 2), np.cos(angle / 2)]],
    "matrix": lambda angle, position: [
        [*np.c_[make_z_rotation(angle), position].ravel(), 0, 0, 0, 1]
    ],
    "matrix in rows": lambda angle, position: [
        *np.c_[make_z_rotation(angle), position],
        [0, 0, 0, 1],
    ],
}
IDENTITY_POSE = "1 0 0 0 0 1 0 0 0 0 1 0\n"


def make_z_rotation(angle):
    c, s = np.cos(angle), np.sin(angle)
    return np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])


def write_frames(directory, positions=SENSOR_POSITIONS, angles=ANGLES):
    """Writes sweeps of a room, numbered 8 to 11 so that lexicographic and numeric order differ."""
    directory.mkdir()
    world_frames = []
    for k, (position, angle) in enumerate(zip(positions, angles, strict=True)):
        rays = np.random.default_rng(k).normal(size=(4000, 3))
        world_frames.append(
            position
            + rays * (((rays > 0) * ROOM_SIZE - position) / rays).min(axis=1, keepdims=True)
        )
        local_points = np.c_[
            (world_frames[-1] - position) @ make_z_rotation(angle), np.zeros(len(rays))
        ]
        local_points.astype("<f4").tofile(directory / f"{k + 8}.bin")
    return np.vstack(world_frames)


@pytest.mark.parametrize("pose_format", POSE_FORMATTERS)
def test_pose_transforms_frame_and_sets_sensor_position(tmp_path, pose_format):
    world_points = write_frames(tmp_path / "frames")
    np.savetxt(
        tmp_path / "poses",
        np.vstack(list(map(POSE_FORMATTERS[pose_format], ANGLES, SENSOR_POSITIONS))),
        header="poses",
    )
    cloud = ipia.read(tmp_path / "frames", poses=tmp_path / "poses")
    assert abs(cloud.points - world_points).max() < 1e-5
    mesh = ipia.reconstruct(cloud)
    assert mesh.report["seen_from"] == "given"
    assert np.allclose(mesh.report["eyes"], SENSOR_POSITIONS)
    assert mesh.distance(SENSOR_POSITIONS) == pytest.approx(SENSOR_POSITIONS[:, 2], abs=0.05)


def test_pose_rotates_normals(tmp_path):
    np.savetxt(tmp_path / "a.xyz", [[1, 2, 3, 0.6, 0, 0.8], [4, 5, 7, 1, 0, 0]])
    np.savetxt(tmp_path / "poses", POSE_FORMATTERS["tum"](np.pi / 2, [10, 0, 0]))
    cloud = ipia.read(tmp_path / "a.xyz", poses=tmp_path / "poses")
    assert np.allclose(cloud.points, [[8, 1, 3], [5, 4, 7]])
    assert np.allclose(cloud.normals, [[0, 0.6, 0.8], [0, 1, 0]], atol=1e-6)


def test_warns_for_frames_without_poses(tmp_path):
    write_frames(tmp_path / "frames")
    with pytest.warns(ipia.IpiaWarning, match="--poses"):
        ipia.read(tmp_path / "frames")


def test_no_warning_for_static_sensor_or_map_strips(tmp_path):
    write_frames(tmp_path / "frames", [SENSOR_POSITIONS[0]] * 4, [0.3] * 4)
    (tmp_path / "strips").mkdir()
    points = generate_terrain(12_000) - [50, 50, 10]
    for k, strip in enumerate(np.array_split(points[np.argsort(points[:, 0])], 4)):
        np.savetxt(tmp_path / "strips" / f"{k}.xyz", strip)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(ipia.read(tmp_path / "frames").points) == 16_000
        assert len(ipia.read(tmp_path / "strips").points) == 12_000


@pytest.mark.parametrize(
    ("text", "expected_message"),
    [
        (IDENTITY_POSE * 3, "3 poses for 4 inputs"),
        (IDENTITY_POSE * 5, "5 poses for 4 inputs"),
        ("", "0 poses for 4 inputs|is empty"),
        (IDENTITY_POSE * 3 + "2 0 0 0 0 2 0 0 0 0 2 0\n", "line 4: its matrix scales or shears"),
        (IDENTITY_POSE * 3 + "1 0 0 0 0 1 0 0 0 0 -1 0\n", "line 4: its matrix mirrors"),
        (IDENTITY_POSE * 3 + "1 0 0 nan 0 1 0 0 0 0 1 0\n", "line 4: .* is no pose"),
        (IDENTITY_POSE * 3 + "0 1 2 3 0 0 0 1\n", "line 4: .* is no pose"),
        ("0 1 2 3 0 0 0 0\n" * 4, "line 1: its quaternion is 0 long"),
        ("1 2 3 0 0 0 1\n" * 4, "line 1: .* is no pose"),
        ("1 0 0 0 0 1 0 0 0 0 1 0 5 6 7 1\n" * 4, "column by column"),
        ("1 0 0 0\n0 1 0 0\n0 0 1 0\n", "four rows of four"),
    ],
)
def test_rejects_invalid_poses(tmp_path, text, expected_message):
    write_frames(tmp_path / "frames")
    (tmp_path / "poses").write_text(text)
    with pytest.raises(ValueError, match=f"poses: .*({expected_message})"):
        ipia.read(tmp_path / "frames", poses=tmp_path / "poses")


def test_poses_exclude_sensors_and_are_not_overwritten(tmp_path):
    write_frames(tmp_path / "frames")
    poses = tmp_path / "poses.obj"
    poses.write_text(IDENTITY_POSE * 4)
    with pytest.raises(ValueError, match="no viewpoint or sensors"):
        ipia.read(tmp_path / "frames", poses=poses, sensors=poses)
    with pytest.raises((ValueError, OSError), match=r"poses\.obj"):
        ipia.reconstruct_files([tmp_path / "frames"], [poses], poses=poses)
    assert poses.read_text() == IDENTITY_POSE * 4
