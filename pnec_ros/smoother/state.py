"""The smoother's state: frames, landmarks and the calibration, and how they lie in arrays.

A landmark is a direction m and an inverse depth rho from the origin, which is kept at the latest
frame. The scale is kept such that rho is 1 on average, so a position is also a parallax in
radians. Landmarks are columns, in batches of `Lanes`, in the order of their age.
"""

from typing import Any, NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined
from pnec_ros.base.lanes import BATCH, Lanes, load_batch, store
from pnec_ros.geometry.vectors import Matrix, Vector, matrix, set_matrix
from pnec_ros.inertial.calibration import SIZE as GYRO_SIZE
from pnec_ros.smoother.lens_terms import LENS_SIZE

Frames = np.ndarray[Any, Any]
PREINTEGRATION = np.dtype(
    [
        ("chain", np.int64),  # Names the unbroken run of steps that the sums are over; 0 for none.
        ("R", float, (3, 3)),
        ("J", float, (3, GYRO_SIZE)),  # Of d in exp(d) R, by the calibration's corrections.
        ("applied", float, 3),  # The d of those that R already has.
        ("variance", float),
        ("jitter", float),  # Of this frame alone.
    ],
    align=True,
)
"""The gyro's sums up to a frame. Their difference is the measurement between any two frames."""
FRAME = np.dtype(
    [
        ("R", float, (3, 3)),  # R_world_camera, as the middle row is read.
        ("position", float, 3),
        ("shutter", float, (2, 3)),  # The linear and the quadratic term of the turn during readout.
        # The rest is given, and not solved for.
        ("sweep", float, 3),  # The translation during the readout.
        ("steered", float, 3),  # How far steering has taken the camera off a straight course.
        ("angular_velocity", float, 3),
        ("angular_acceleration", float, 3),
        ("from_gyro", bool),
        ("rate_is_centred", bool),  # It is from a gyro or from both neighbours, not from one.
        ("time_s", float),
        ("is_keyframe", bool),
        ("gyro", PREINTEGRATION),
    ],
    align=True,
)
POSE_SIZE, ROLLING_SIZE = 6, 12
"""A frame's unknowns: a rotation about its own axes and a translation, and then its shutter."""

# The rows of an observation: two axes across the measured bearing, each over the noise along it;
# a weight, which is 0 if there is no observation; and when its row and its column are read.
FIRST_AXIS, SECOND_AXIS, WEIGHT, ROW_TIME, COLUMN_TIME, OBSERVATION_ROWS = 0, 3, 6, 7, 8, 9
GLOBAL_SHUTTER = 0
# The rows of a landmark. Its weight multiplies those of all its observations; its age is in frames.
DIRECTION, INVERSE_DEPTH, DEPTH_VARIANCE, TRACK_WEIGHT, TRACK_AGE, LANDMARK_ROWS = 0, 3, 4, 5, 6, 7
UNKNOWN_DEPTH_VARIANCE = 4.0
# The calibration is the readout time in seconds, the corrections of the lens, and those of a gyro.
READOUT, FOCAL, GYRO = 0, 1, 1 + LENS_SIZE
LENS = slice(FOCAL, GYRO)
NO_MOTION_PRIOR = 1e12
"""An acceleration variance that leaves the motion free."""


class Window(NamedTuple):
    frames: Frames
    """(K,) of `FRAME`, oldest first."""
    landmarks: Floats
    """(LANDMARK_ROWS, N), float32."""
    calibration: Floats
    observations: Floats
    """(K, OBSERVATION_ROWS, N), float32."""


class Model(NamedTuple):
    """What one solve assumes, and which part of the state it may move."""

    readout_axis: int
    """`ROW_TIME` or `COLUMN_TIME` for a rolling shutter, or else `GLOBAL_SHUTTER`."""
    pure_rotation: bool
    noise: float
    """The factor on the tracks' covariances."""
    loss_scale2: float
    """c^2 of the robust loss, in units of the noise."""
    shutter_variances: tuple[float, float]
    """rad^2, of its linear and its quadratic term about what the angular velocity says."""
    acceleration_variance: float
    first_free: int = 0
    """The frames before this one are held. Unless it is 0, so is the calibration."""
    landmarks_free: bool = True
    lens_free: bool = False
    gyro_noise: float = 0.0
    """The factor on the gyro's variances, or 0 without a gyro."""
    gyro_loss_scale2: float = 0.0
    """rad^2, which its robust loss has beyond its own noise."""


class Prior(NamedTuple):
    """A quadratic cost on the calibration and the oldest keyframes: 2 g . d + d^T H d, where d is
    their difference from the values here."""

    frames: Frames
    calibration: Floats
    H: Floats
    """Over the frames' unknowns, and then the calibration."""
    gradient: Floats


def empty_frames(count: int) -> Frames:
    """For a kernel to fill. One that it made itself would have an equal dtype, which every later
    use then compares field by field."""
    return np.empty(count, FRAME)


def last_step(window: Window) -> Floats:
    R_host, R_target = window.frames["R"][-2:]
    return np.asarray(R_host.T @ R_target)


@inlined
def frame_size(model: Model) -> int:
    return ROLLING_SIZE if model.readout_axis else POSE_SIZE


@inlined
def set_vector(values: Floats, value: Vector, first: int = 0) -> None:
    values[first], values[first + 1], values[first + 2] = value


@inlined
def rotation_of(frame: Any) -> Matrix:
    return matrix(frame["R"])


@inlined
def set_rotation(frame: Any, R: Matrix) -> None:
    set_matrix(frame["R"], R)


@inlined
def column_of(rows: Floats, first: int, i: int) -> Vector:
    return 1.0 * rows[first, i], 1.0 * rows[first + 1, i], 1.0 * rows[first + 2, i]


@inlined
def set_column(rows: Floats, first: int, i: int, value: Vector) -> None:
    rows[first, i], rows[first + 1, i], rows[first + 2, i] = value


@inlined
def get(rows: Floats, row: int, batch: int) -> Lanes:
    return load_batch(rows, row * (rows.shape[1] // BATCH) + batch)


@inlined
def put(rows: Floats, row: int, batch: int, value: Lanes) -> None:
    store(rows, row * (rows.shape[1] // BATCH) + batch, value)


@inlined
def get3(rows: Floats, row: int, batch: int) -> Any:
    return get(rows, row, batch), get(rows, row + 1, batch), get(rows, row + 2, batch)


@inlined
def put3(rows: Floats, row: int, batch: int, value: Any) -> None:
    put(rows, row, batch, value[0])
    put(rows, row + 1, batch, value[1])
    put(rows, row + 2, batch, value[2])
