"""Parsing and validation of the sensor trajectory file."""

import os

import numpy as np
import pytest

import ipia

MAP_OFFSET = np.array([500000.0, 4000000.0, 0.0])
HEADERLESS_TRAJECTORY = "0 500000 4000005 30\n10 500010 4000005 30\n"


def write_ground(path, keys=lambda x: x, name="time", offset=MAP_OFFSET):
    """Writes a horizontal 10 x 10 square. Its mesh's normals indicate the sensor's side."""
    xy = np.random.default_rng(0).random((1500, 2)) * 10
    table = np.c_[np.c_[xy, np.zeros(len(xy))] + offset, keys(xy[:, 0])]
    np.savetxt(path, table, fmt="%.4f", header=f"x y z {name}", comments="")
    return path


def read_with_trajectory(tmp_path, text, encoding="utf8", **ground_options):
    (tmp_path / "track").write_bytes(text.encode(encoding))
    return ipia.read(write_ground(tmp_path / "a.xyz", **ground_options), sensors=tmp_path / "track")


def compute_mean_normal_z(cloud):
    return ipia.reconstruct(cloud, vertex_normals=True).normals[:, 2].mean()


@pytest.mark.parametrize("height", [30, -30])
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0 500000 4000005 @\n10 500010 4000005 @", "utf8"),
        ("GpsTime,Roll,Pitch,Heading,X,Y,Z\n0,1,2,90,500000,4000005,@\n"
         "10,1,2,90,500010,4000005,@\n", "utf8"),
        ("Flight 7\r\n\r\nTime\tNorthing\tEasting\tHeight\r\n0,0\t4000005,5\t500000,5\t@,0\r\n"
         "10,0\t4000005,5\t500010,5\t@,0\r\n", "utf-16"),
        ("# timestamp tx ty tz qx qy qz qw\n10 500010 4000005 @ 0 0 0 1\n"
         "0 500000 4000005 @ 0 0 0 1\n", "utf-8-sig"),
        ("#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],v_RS_R_x [m s^-1]\n"
         "0,500000,4000005,@,1\n10,500010,4000005,@,1\n", "utf8"),
        ("Index;X;Y;Z;Time\n1;500000;4000005;@;0\n2;500010;4000005;@;10\n", "utf8"),
        (",t,x,y,z\n0,0,500000,4000005,@\n1,10,500010,4000005,@\n", "utf8"),
        ("time x y z\n0 500000 4000005 @ 0 0 0 1\n10 500010 4000005 @ 0 0 0 1\n", "utf8"),
        ("0,1,2,3\n0.0,500000,4000005,@\n10.0,500010,4000005,@\n", "utf8"),
    ],
)  # fmt: skip
def test_header_determines_trajectory_columns(tmp_path, text, encoding, height):
    cloud = read_with_trajectory(tmp_path, text.replace("@", str(height)), encoding)
    assert compute_mean_normal_z(cloud) * np.sign(height) > 0.99


def test_view_keys_match_station_column_not_time(tmp_path):
    text = "station,x,y,z,time\n1,500005,4000005,-30,50\n2,500005,4000005,30,0\n"
    assert (
        compute_mean_normal_z(read_with_trajectory(tmp_path, text, keys=np.ones_like, name="view"))
        < -0.99
    )


@pytest.mark.parametrize(
    ("text", "expected_message"),
    [
        ("0 36.14 15.00 30\n10 36.14 15.01 30\n", "degrees"),
        ("time,lat,lon,alt\n0,36.14,15.00,30\n10,36.14,15.01,30\n", "degrees"),
        ("0 0 5 30\n10 10 5 30\n", "another frame"),
        ("0 4000005 500000 30\n10 4000005 500010 30\n", "swapped"),
        (HEADERLESS_TRAJECTORY + "10 500003 4000005 30\n", "key 10 has two places"),
        ("0 1e40 0 0\n10 1e40 0 0\n", "more than 1e30"),
        ("0 500000 4000005\n10 500010 4000005\n", "no rows of"),
        ("time,roll,pitch,yaw,a,b,c\n0,1,2,3,4,5,6\n10,1,2,3,4,5,6\n", "which of the 7 columns"),
        ("time,x,y,depth\n0,500000,4000005,30\n10,500010,4000005,30\n", "no column for z"),
        (HEADERLESS_TRAJECTORY + "11 500011 4000005 high\n", "line 3"),
    ],
)
def test_rejects_invalid_trajectory(tmp_path, text, expected_message):
    with pytest.raises(ipia.Error, match=expected_message):
        read_with_trajectory(tmp_path, text)


def test_warns_for_ambiguous_trajectory(tmp_path):
    with pytest.warns(ipia.IpiaWarning, match="took the columns"):
        read_with_trajectory(tmp_path, "a,b,c,d\n" + HEADERLESS_TRAJECTORY.replace(" ", ","))
    with pytest.warns(ipia.IpiaWarning, match="degrees"):
        read_with_trajectory(
            tmp_path, "0 36.14 15.000 30\n10 36.14 15.001 30\n", offset=np.zeros(3)
        )
    assert (
        compute_mean_normal_z(
            read_with_trajectory(tmp_path, HEADERLESS_TRAJECTORY.replace(" 30", " 9000"))
        )
        > 0.99
    )  # high altitude is valid


@pytest.mark.parametrize(
    ("point_time", "sensor_time", "expected_message"),
    [
        (300_000_050, (1_300_000_050 % 604_800), "adjusted GPS time, and the sensors seconds"),
        ((1_300_000_050 % 604_800), 300_000_050, "points have seconds of the week"),
        (300_000_050, 1_300_000_050, "less 1e9"),
        (300_000_050, 1_615_964_832, "Unix time"),
        (105.5, 100, "only a part"),
    ],
)
def test_out_of_range_time_reports_probable_cause(
    tmp_path, point_time, sensor_time, expected_message
):
    text = f"{sensor_time - 1} 500000 4000005 30\n{sensor_time + 11} 500010 4000005 30\n"
    with pytest.raises(ipia.DataError, match=expected_message):
        read_with_trajectory(tmp_path, text, keys=lambda x: x + point_time)


def test_trajectory_from_pipe_applies_to_two_inputs(tmp_path):
    scans = [write_ground(tmp_path / name) for name in ("a.xyz", "b.xyz")]
    reader, writer = os.pipe()
    os.write(writer, HEADERLESS_TRAJECTORY.encode())
    os.close(writer)
    assert len(ipia.read(*scans, sensors=f"/dev/fd/{reader}")) == 3000
    os.close(reader)
