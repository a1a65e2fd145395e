"""An IMU's samples as phone apps, flight controllers, action cameras and drivers record them."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from pnec_ros.base.errors import InputError
from pnec_ros.sources.imu import log_file
from pnec_ros.sources.imu.log_file import read_log
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.source import Source

from support.clips import write

UNIX_S = 1_700_000_000
SECONDS = np.arange(6) / 200
W = np.outer(np.arange(1, 7), (0.25, -0.5, 0.125))
A = np.tile((0.5, -9.75, 1.25), (6, 1))
DEG, G, OTHER = np.degrees(W), A / 9.81, 3.0 + 0 * W
ISO = [f"2023-11-14T23:13:20.{round(1e3 * s):03}+01:00" for s in SECONDS]


def table(header, *columns, separator=","):
    blocks = [np.reshape(np.array(each, object), (6, -1)) for each in columns]
    return "\n".join([header, *(separator.join(map(str, row)) for row in np.hstack(blocks)), ""])


def whole(factor, start=0):
    return [start * factor + round(s * factor) for s in SECONDS]


LOGS = {
    "no header": table("", SECONDS, W, A),
    "no header, accelerations first": table("", SECONDS, A, W),
    "euroc": table(
        "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],w_RS_S_z [rad s^-1],"
        "a_RS_S_x [m s^-2],a_RS_S_y [m s^-2],a_RS_S_z [m s^-2]",
        whole(10**9, UNIX_S),
        W,
        A,
    ),
    "sensor logger": table("time,seconds_elapsed,z,y,x", whole(10**9, UNIX_S), SECONDS, W[:, ::-1]),
    "phyphox": table(
        '"Time (s)";"Gyroscope x (rad/s)";"Gyroscope y (rad/s)";"Gyroscope z (rad/s)";'
        '"Absolute (rad/s)"',
        SECONDS,
        W,
        SECONDS,
        separator=";",
    ).replace(".", ","),
    "physics toolbox": table("time,gFx,gFy,gFz,wx,wy,wz,Bx,By,Bz,", SECONDS, G, W, OTHER, [""] * 6),
    "blackbox": table(
        "loopIteration, time (us), axisP[0], axisP[1], axisP[2], gyroADC[0], gyroADC[1], "
        "gyroADC[2], gyroUnfilt[0], gyroUnfilt[1], gyroUnfilt[2], flightModeFlags (flags)",
        range(6),
        whole(10**6),
        OTHER,
        DEG,
        OTHER,
        ["ANGLE_MODE"] * 6,
        separator=", ",
    ),
    "px4": table(
        "timestamp,gyro_rad[0],gyro_rad[1],gyro_rad[2],accelerometer_m_s2[0],"
        "accelerometer_m_s2[1],accelerometer_m_s2[2]",
        whole(10**6),
        W,
        A,
    ),
    "ardupilot": table(
        "type,TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ", ["IMU"] * 6, whole(10**6), [0] * 6, W, A
    ),
    "words": table(
        "Time (ms)\tAcc X (g)\tAcc Y (g)\tAcc Z (g)\tGyro X (°/s)\tGyro Y (°/s)\tGyro Z (°/s)",
        whole(1000),
        G,
        DEG,
        separator="\t",
    ),
    "spaces": table("# t [s] gx [deg/s] gy [deg/s] gz [deg/s]", SECONDS, DEG, separator="  "),
    "units below": table("t,gx,gy,gz\nms,deg/s,deg/s,deg/s", whole(1000), DEG),
    "suffixes": table(
        "t_ms,gyro_x_dps,gyro_y_dps,gyro_z_dps,gyro_bias_x,gyro_bias_y,gyro_bias_z",
        whole(1000),
        DEG,
        OTHER,
    ),
    "dates": table(
        "loggingTime(txt),gyroRotationX(rad/s),gyroRotationY(rad/s),gyroRotationZ(rad/s),"
        "motionRotationRateX(rad/s),motionRotationRateY(rad/s),motionRotationRateZ(rad/s)",
        ISO,
        W,
        OTHER,
    ),
    "ros": table(
        "header.stamp.sec,header.stamp.nanosec,orientation.x,orientation.y,orientation.z,"
        "angular_velocity.x,angular_velocity.y,angular_velocity.z",
        [UNIX_S] * 6,
        whole(10**9),
        OTHER,
        W,
    ),
    "gcsv": table(
        "GYROFLOW IMU LOG\nversion,1.3\ntscale,0.001\ngscale,0.125\nascale,0.5\n"
        "t,gx,gy,gz,ax,ay,az",
        whole(1000),
        8 * W,
        2 * G,
    ),
    "another language": table("Zeit,Rollen,Nicken,Gieren", SECONDS, W),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", LOGS)
def test_columns_are_read_by_name_and_unit(tmp_path, name, encoding):
    (file := tmp_path / "log.csv").write_bytes(LOGS[name].replace("\n", "\r\n").encode(encoding))
    imu = read_log(file)
    assert imu.stamps_ns.tolist() in (whole(10**9), whole(10**9, UNIX_S))
    np.testing.assert_allclose(imu.rates, W)
    if imu.accelerations is not None or "cc" in LOGS[name]:
        np.testing.assert_allclose(imu.accelerations, A)


@pytest.mark.parametrize(
    "header",
    [
        "time,ax,ay,az,mx,my,mz",
        "time,gyro1_x,gyro1_y,gyro1_z,gyro2_x,gyro2_y,gyro2_z",
        "t,p,q,r,u,v,w",
    ],
)
def test_an_unclear_header_is_never_guessed_at_and_the_columns_can_be_chosen(tmp_path, header):
    file, names = write(tmp_path / "log.csv", table(header, SECONDS, OTHER, DEG)), header.split(",")
    with pytest.raises(InputError, match=f"5 {names[4]}, 6 .*--imu-columns"):
        read_log(file)
    for choice in ("1,5 (deg/s),6,7", f"{names[0]},{names[4]} [deg/s],{names[5]},{names[6]}"):
        np.testing.assert_allclose(read_log(file, choice).rates, W)
    with pytest.raises(InputError, match="no column 9"):
        read_log(file, "1,2,3,9")


@pytest.mark.parametrize("line", ["s,deg/s,deg/s,deg/s", "-,-,-,-", "#REF!,1,2,3", "# 0,1,2,3"])
def test_a_line_below_the_header_does_not_take_its_units_away(tmp_path, line):
    header = "t,gx (deg/s),gy (deg/s),gz (deg/s)"
    imu = read_log(write(tmp_path / "log.csv", [header, line, "0,180,0,0", "0.01,180,0,0"]))
    np.testing.assert_allclose(imu.rates[:, 0], np.pi)


def test_other_sensors_rows_and_a_cut_last_line_are_passed_over(tmp_path):
    text = "t,ax,ay,az,gx,gy,gz\n0.00,0,0,9,,,\n0.01,,,,1,2,3\n0.02,0,0,9,4,5,6\n0.03,0,0"
    imu = read_log(file := write(tmp_path / "log.csv", text))
    assert [(list(each.rate), each.acceleration is None) for each in imu.samples(slice(None))] == [
        ([1, 2, 3], True),
        ([4, 5, 6], False),
    ]
    with pytest.raises(InputError, match="line 5: it has 3 values"):
        read_log(write(file, text + "\n0.04,0,0,9,1,2,3"))


def test_a_long_log_is_streamed_and_has_limits(tmp_path, monkeypatch):
    file = write(tmp_path / "log.csv", [f"{k / 1000},0.123456,0.2,0.3" for k in range(20_000)])
    tracemalloc.start()
    read_log(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 20_000
    monkeypatch.setattr(log_file, "MOST_SAMPLES", 1000)
    with pytest.raises(InputError, match="over 1000 samples"):
        read_log(file)
    with pytest.raises(InputError, match="endless"):
        read_log(write(file, "1," * 10**5))


JUNK = st.one_of(
    st.binary(max_size=4),
    st.sampled_from([b"nan", b"1e999", b"9e300", b",", b";", b"\n", b'"', b"-", b"[", b"\t"]),
)


@given(
    name=st.sampled_from(list(LOGS)),
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), JUNK), min_size=1, max_size=3),
)
def test_a_broken_log_is_read_or_raises_our_error_in_one_line(tmp_path_factory, name, edits):
    content = bytearray(LOGS[name].encode())
    for place, length, junk in edits:
        start = int(place * len(content))
        content[start : start + length] = junk
    (file := tmp_path_factory.getbasetemp() / "broken.csv").write_bytes(content)
    try:
        outcome = read_log(file)
    except InputError as error:
        outcome = str(error)
    assert "\n" not in outcome if isinstance(outcome, str) else outcome.rates.shape[1:] == (3,)


def test_an_action_cameras_video_gives_its_own_imu(data):
    pytest.importorskip("telemetry_parser", reason="it has no wheels for this Python")
    folder = data / "everyday/coast"
    options = SourceOptions(calib=str(folder / "camera.yaml"), imu="auto")
    imu = Source(folder / "video.mp4", options).gyro
    assert 1e9 / np.diff(imu.stamps_ns).mean() == pytest.approx(398, abs=1)
    assert np.linalg.norm(np.nanmean(imu.accelerations, axis=0)) == pytest.approx(9.81, abs=0.6)
    seconds, truth = (imu.stamps_ns - imu.stamps_ns[0]) / 1e9, np.loadtxt(folder / "truth.tum")
    before, after = Rotation.from_quat(truth[[-20, -1], 4:])
    within = (seconds > truth[-20, 0] - 0.048) & (seconds < truth[-1, 0] - 0.048)
    turn = imu.R_camera_gyro @ imu.rates[within].sum(axis=0) / 398
    assert np.linalg.norm(turn) > 0.05
    assert turn == pytest.approx((before.inv() * after).as_rotvec(), abs=0.015)
    with pytest.raises(InputError, match="no embedded gyro"):
        Source(data / "everyday/chair/video.mp4", options)
