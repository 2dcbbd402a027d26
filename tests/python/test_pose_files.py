"""Pose file formats, matching of frames to poses, and the frame alignment check."""

import numpy as np
import pytest
from helpers import MAP_OFFSET, write_ply_points

import ipia

ROOM_MIN, ROOM_MAX = np.array([-5.0, -3, -1]), np.array([6.0, 4, 2])
FRAME_COUNT = 12
PATH_FRACTIONS = np.linspace(0, 1, FRAME_COUNT)
EPOCH = 1_700_000_000
TIMES = EPOCH + 2.75 * PATH_FRACTIONS
TUM_NAMES = "time x y z qx qy qz qw"
MATRIX_NAMES = "r11 r12 r13 x r21 r22 r23 y r31 r32 r33 z"


def make_rotations(vectors):
    """Rodrigues' formula for rotation vectors."""
    angles = np.linalg.norm(vectors, axis=1)[:, None, None]
    skew = np.cross(np.eye(3), vectors[:, None]) / angles
    return np.eye(3) + np.sin(angles) * skew + (1 - np.cos(angles)) * skew @ skew


def get_quaternion(rotation):
    """Returns x, y, z, w as the principal eigenvector of Davenport's matrix."""
    trace, axial = np.trace(rotation), (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]]
    matrix = np.r_[np.c_[rotation + rotation.T - trace * np.eye(3), axial], [[*axial, trace]]]
    return np.linalg.eigh(matrix)[1][:, -1]


def get_poses(fractions=PATH_FRACTIONS):
    """The velocity and the angular velocity are constant, so interpolation is exact."""
    poses = np.tile(np.eye(4), (len(fractions), 1, 1))
    poses[:, :3, :3] = make_rotations(np.outer(fractions + 0.3, [0.2, 0.1, 2.8]))
    poses[:, :3, 3] = np.outer(fractions, [5, 1.5, 0.3]) - [2, 0.5, 0]
    return poses


def get_columns(poses, times=TIMES):
    columns = dict(zip(MATRIX_NAMES.split(), poses[:, :3].reshape(-1, 12).T, strict=True))
    quaternions = np.array([get_quaternion(pose[:3, :3]) for pose in poses])
    quaternions[::2] *= -1
    columns |= dict(zip(["qx", "qy", "qz", "qw"], quaternions.T, strict=True))
    return columns | {"time": times, "index": np.arange(len(poses)), "zero": 0 * times}


def write_poses(directory, poses, names=TUM_NAMES, header="", times=TIMES, separator=" "):
    columns = get_columns(poses, times)
    rows = np.column_stack([columns[name] for name in names.split()])
    np.savetxt(directory / "poses", rows, "%.9f", separator, header=header, comments="")


def write_frames(directory, stems=range(FRAME_COUNT), point_count=100, modify_rays=None):
    """Writes a scan of the room from each pose, and returns their points in world coordinates."""
    (directory / "frames").mkdir()
    frames = []
    for index, (stem, pose) in enumerate(zip(stems, get_poses(), strict=True)):
        rays = np.random.default_rng(index).normal(size=(point_count, 3))
        rays *= ((np.where(rays > 0, ROOM_MAX, ROOM_MIN) - pose[:3, 3]) / rays).min(1)[:, None]
        rays = modify_rays(index, rays) if modify_rays else rays
        write_ply_points(directory / "frames" / f"{stem}.ply", rays @ pose[:3, :3])
        frames.append(rays + pose[:3, 3])
    return frames


def read_points(directory, *paths):
    return ipia.read(*(paths or [directory / "frames"]), poses=directory / "poses").points


def assert_world_points(directory, frames, *paths):
    np.testing.assert_allclose(read_points(directory, *paths), np.vstack(frames), atol=2e-5)


@pytest.mark.parametrize(
    ("names", "header", "separator"),
    [
        ("time x y z qw qx qy qz", "#timestamp_kf,x,y,z,qw,qx,qy,qz", ","),
        ("time x y z qw qx qy qz", "Run 7\n\n# format: timestamp tx ty tz qw qx qy qz", " "),
        ("time x y z qw qx qy qz", "# the quaternion is qw qx qy qz", " "),
        ("time x y z qw qx qy qz", "# t x y z qw qx qy qz", ","),
        ("time x y z qw qx qy qz", "t;x;y;z;w;x;y;z", ";"),
        ("qw qx qy qz z y x", '"q0","q1","q2","q3","z","y","x"', ","),
        ("index x y z qx qy qz qw", ",x,y,z,qx,qy,qz,qw", ","),
        (
            "time x y z qw qx qy qz zero",
            "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], "
            "q_RS_y [], q_RS_z [], v_RS_R_x [m s^-1]",
            ",",
        ),
        (
            "zero time x y z qx qy qz qw zero",
            "%time,field.header.stamp,"
            + "".join(f"field.pose.position.{axis}," for axis in "xyz")
            + "".join(f"field.pose.orientation.{axis}," for axis in "xyzw")
            + "field.twist.linear.x",
            ",",
        ),
        (
            "x y z r11 r21 r31 r12 r22 r32 r13 r23 r33",
            "x y z r00 r10 r20 r01 r11 r21 r02 r12 r22",
            " ",
        ),
        ("time " + MATRIX_NAMES, "", ","),
        ("index " + TUM_NAMES, "", "\t"),
    ],
)
def test_header_or_column_count_determines_layout(tmp_path, names, header, separator):
    frames = write_frames(tmp_path)
    write_poses(tmp_path, get_poses(), names, header, separator=separator)
    assert_world_points(tmp_path, frames)


def test_reads_decimal_commas_quotes_and_utf16(tmp_path):
    frames = write_frames(tmp_path)
    write_poses(tmp_path, get_poses(), header=TUM_NAMES)
    lines = (tmp_path / "poses").read_text().replace(".", ",").splitlines()
    rows = [";".join(f'"{cell}"' for cell in line.split()) for line in lines]
    (tmp_path / "poses").write_text("\r\n".join(["Trajectory", *rows, ";;"]), "utf-16")
    assert_world_points(tmp_path, frames)


def test_rejects_invalid_time_with_line_number(tmp_path):
    write_frames(tmp_path, TIMES)
    write_poses(tmp_path, get_poses(np.linspace(0, 1, 3)), times=np.r_[EPOCH, np.nan, TIMES[-1]])
    with pytest.raises(ValueError, match="line 2: the time is not a number"):
        read_points(tmp_path)


def test_rejects_euler_angles(tmp_path):
    write_frames(tmp_path)
    write_poses(tmp_path, get_poses(), header="time x y z roll pitch yaw speed")
    with pytest.raises(ValueError, match=r"line 1.*Euler"):
        read_points(tmp_path)


def test_reads_open3d_log(tmp_path):
    frames = write_frames(tmp_path)
    with (tmp_path / "poses").open("w") as stream:
        for index, pose in enumerate(get_poses()):
            np.savetxt(stream, pose, "%.9f", header=f"{index}\t{index}\t{index + 1}", comments="")
    assert_world_points(tmp_path, frames)


def test_reads_balm_matrices_with_trailing_timestamp(tmp_path):
    frames = write_frames(tmp_path, TIMES)
    fractions = np.linspace(0, 2, 9)
    poses = get_poses(fractions)
    poses[:, 3, 3] = EPOCH + 2.75 * fractions
    np.savetxt(tmp_path / "poses", poses.reshape(-1, 4), "%.9f", ",")
    assert_world_points(tmp_path, frames)


@pytest.mark.parametrize(
    ("stems", "time_scale"),
    [
        (TIMES, 1),
        (TIMES, 1e9),
        ([f"cloud_{time:.6f}_left" for time in TIMES], 1),
        ([f"{time * 1e9:.0f}" for time in TIMES], 1),
        ([f"{time * 1e3:.0f}" for time in TIMES], 1e6),
        ([f"{int(time)}_{time % 1 * 1e9:.0f}" for time in TIMES], 1),
    ],
)
@pytest.mark.parametrize("names", [TUM_NAMES, "time " + MATRIX_NAMES])
def test_timestamps_interpolate_a_longer_trajectory(tmp_path, stems, time_scale, names):
    frames = write_frames(tmp_path, stems)
    fractions = np.random.default_rng(0).permutation(np.linspace(-0.5, 1.5, 30))
    write_poses(
        tmp_path, get_poses(fractions), names, times=(EPOCH + 2.75 * fractions) * time_scale
    )
    assert_world_points(tmp_path, frames)


@pytest.mark.parametrize("times", [TIMES - EPOCH, TIMES + 0.25, TIMES + 0.01, 0 * TIMES])
def test_equal_counts_with_different_clocks_match_by_order(tmp_path, times):
    frames = write_frames(tmp_path, TIMES)
    write_poses(tmp_path, get_poses(), times=times)
    assert_world_points(tmp_path, frames)


def test_indices_select_rows_of_an_index_column(tmp_path):
    frames = write_frames(tmp_path, range(0, 2 * FRAME_COUNT, 2))
    write_poses(tmp_path, get_poses(np.linspace(0, 1, 23)), times=np.arange(23))
    assert_world_points(tmp_path, frames)


@pytest.mark.parametrize(
    ("stems", "times", "expected_message"),
    [
        (TIMES, np.linspace(0, 100, 30), "12 of 12 inputs"),
        (TIMES, np.linspace(TIMES[2], TIMES[-1], 30), r"1700000000\.0\.ply is outside"),
        (TIMES, np.r_[TIMES[0] + np.arange(15) / 99, TIMES[-1] - np.arange(15) / 99], "gap"),
        (range(FRAME_COUNT), np.arange(30) / 2, "30 poses for 12 inputs"),
    ],
)
def test_rejects_frames_without_pose(tmp_path, stems, times, expected_message):
    write_frames(tmp_path, stems)
    write_poses(tmp_path, get_poses((times - times[0]) / np.ptp(times)), times=times)
    with pytest.raises(ValueError, match=expected_message):
        read_points(tmp_path)


@pytest.mark.parametrize("collate", [str, lambda path: path.name.replace(".", "")])
def test_wildcard_order_equals_directory_order(tmp_path, collate):
    frames = write_frames(tmp_path)
    write_poses(tmp_path, get_poses())
    assert_world_points(tmp_path, frames, *sorted((tmp_path / "frames").iterdir(), key=collate))


def test_explicit_order_is_kept(tmp_path):
    frames = write_frames(tmp_path)
    write_poses(tmp_path, get_poses()[::-1])
    paths = [tmp_path / "frames" / f"{index}.ply" for index in range(FRAME_COUNT)]
    assert_world_points(tmp_path, frames[::-1], *paths[::-1])


@pytest.mark.parametrize("content", [None, "", "\n", "x,y,z\n"])
def test_empty_frames_are_skipped(tmp_path, content):
    frames = write_frames(
        tmp_path, modify_rays=lambda index, rays: rays[:0] if index in (0, 5) else rays
    )
    if content is not None:
        (tmp_path / "frames" / "0.ply").write_text(content)
    write_poses(tmp_path, get_poses())
    assert_world_points(tmp_path, frames)


def test_pcd_viewpoint_equal_to_pose_is_applied_once(tmp_path):
    frames, poses = write_frames(tmp_path, point_count=500), get_poses()
    (tmp_path / "pcd").mkdir()
    for index, (points, pose) in enumerate(zip(frames, poses, strict=True)):
        header = "VERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 500\nHEIGHT 1\n"
        header += "VIEWPOINT {} {} {} 1 0 0 0\nPOINTS 500\nDATA ascii".format(*pose[:3, 3])
        local_points = (points - pose[:3, 3]) @ pose[:3, :3]
        np.savetxt(
            tmp_path / "pcd" / f"{index}.pcd", local_points, "%.6f", header=header, comments=""
        )
    write_poses(tmp_path, poses)
    mesh = ipia.reconstruct(ipia.read(tmp_path / "pcd", poses=tmp_path / "poses"))
    np.testing.assert_allclose(mesh.report["eyes"], poses[:, :3, 3], atol=1e-4)


def scale_translations(factor):
    poses = get_poses()
    poses[:, :3, 3] *= factor
    return poses


def displace_pose(index, offset):
    poses = get_poses()
    poses[index, :3, 3] += offset
    return poses


@pytest.mark.parametrize(
    ("poses", "names", "expected_message"),
    [
        (np.linalg.inv(get_poses()), MATRIX_NAMES, "poses are inverted: "),
        (get_poses(), "time x y z qw qx qy qz", "have qw first: "),
        (get_poses(), "r11 r21 r31 x r12 r22 r32 y r13 r23 r33 z", "rotations are inverted"),
        (scale_translations(1000), TUM_NAMES, r"units .* by 0\.001"),
        (scale_translations(0.001), TUM_NAMES, "units .* by 1000"),
        (scale_translations(1 / 0.3048), TUM_NAMES, r"units .* by 0\.3048"),
        (get_poses() @ np.diag([1, -1, -1, 1]), TUM_NAMES, "OpenGL"),
        (get_poses()[sorted(range(FRAME_COUNT), key=str)], TUM_NAMES, "alphabetical"),
        (
            get_poses()[np.random.default_rng(0).permutation(FRAME_COUNT)],
            TUM_NAMES,
            "another order",
        ),
        (displace_pose(0, [0, 0.6, 0]), TUM_NAMES, r"pose of .*/0\.ply is wrong"),
        (displace_pose(5, [0.5, 0.5, 0]), TUM_NAMES, r"pose of .*/5\.ply is wrong"),
        (displace_pose(7, [500, 0, 0]), TUM_NAMES, r"pose of .*/7\.ply is wrong"),
        (displace_pose(11, [0, 0, 0.3]), TUM_NAMES, r"pose of .*/11\.ply is wrong"),
    ],
)
def test_misaligned_frames_report_probable_cause(tmp_path, poses, names, expected_message):
    write_frames(tmp_path, point_count=3000)
    write_poses(tmp_path, poses, names)
    with pytest.raises(ValueError, match=expected_message):
        read_points(tmp_path)
    write_poses(tmp_path, poses, names, header="# check: off")
    assert len(read_points(tmp_path)) == 3000 * FRAME_COUNT


def test_rejects_frames_already_in_world_coordinates(tmp_path):
    for index, points in enumerate(write_frames(tmp_path, point_count=3000)):
        write_ply_points(tmp_path / "frames" / f"{index}.ply", points)
    write_poses(tmp_path, get_poses())
    with pytest.raises(ValueError, match="world coordinates already"):
        read_points(tmp_path)


@pytest.mark.parametrize("moving_frames", [[4], range(FRAME_COUNT)])
def test_noise_and_moving_objects_pass_the_check(tmp_path, moving_frames):
    """The poses are in map coordinates, with errors of 0.5 degrees and 2 cm."""
    rng = np.random.default_rng(0)

    def add_object(index, rays):
        direction = np.array([np.cos(index), np.sin(index), 0])
        is_hit = rays @ direction > 0.9 * np.linalg.norm(rays, axis=1)
        if index in moving_frames:
            rays[is_hit] /= (rays[is_hit] @ direction)[:, None]
        return rays + rng.normal(0, 0.01, rays.shape)

    write_frames(tmp_path, point_count=3000, modify_rays=add_object)
    poses = displace_pose(slice(None), MAP_OFFSET + rng.normal(0, 0.012, (FRAME_COUNT, 3)))
    poses[:, :3, :3] @= make_rotations(rng.normal(0, 0.005, (FRAME_COUNT, 3)))
    write_poses(tmp_path, poses)
    assert len(read_points(tmp_path)) == 3000 * FRAME_COUNT
