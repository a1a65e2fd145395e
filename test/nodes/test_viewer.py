"""What RViz is given to show."""

import numpy as np
import pytest

pytest.importorskip("pnec_ros.msg", reason="needs ROS 2 and the built messages; use scripts/test")

from sensor_msgs.msg import Image
from visualization_msgs.msg import Marker, MarkerArray

from pnec_ros import Estimate, Status
from pnec_ros.evaluation.live_view.panel import draw_panel, yaw_pitch_roll_deg
from pnec_ros.evaluation.live_view.scene import LOST, Scene
from pnec_ros.geometry.rotations import R_BODY_OPTICAL, exp
from pnec_ros.nodes.launch_plan.plan import (
    KITTI_ARGUMENTS,
    kitti_plan,
    parse_arguments,
    viewer_plan,
)
from pnec_ros.nodes.outputs import markers

from support.robot import Driver


def points(marker):
    return np.array([(point.x, point.y, point.z) for point in marker.points])


def test_a_playback_shows_estimate_and_truth_at_one_moment_and_stays(bench, clip, sequence):
    heard = bench.listen(MarkerArray, "/left/pnec/view/markers")
    panels = bench.listen(Image, "/left/pnec/view/panel")
    values = parse_arguments(KITTI_ARGUMENTS, {"bag": str(sequence), "namespace": "left"})
    viewer = bench.start_plan([viewer_plan(values)])["viewer"]
    bench.until(lambda: heard)
    recorder = bench.start_plan(kitti_plan(values))["recorder"]
    bench.until(lambda: recorder.popen.poll() == 0)
    heard.clear()
    bench.until(lambda: len(heard) > 1 and panels)
    shown = {marker.ns: marker for marker in heard[-1].markers}
    assert {marker.header.frame_id for marker in shown.values()} == {"left/pnec_view"}
    true_axis = R_BODY_OPTICAL @ (clip.R[0].T @ clip.R[-1])[:, 2]
    for name in ("estimate", "truth"):
        middle = points(shown[name])[:8].mean(axis=0)
        assert middle / np.linalg.norm(middle) == pytest.approx(true_axis, abs=0.01)
    assert shown["estimate"].color != shown["truth"].color
    assert abs(points(shown["estimated path"])[-1]).max() < 1e-9, "the path ends at the camera"
    assert shown["keyframes"].action == Marker.ADD
    assert viewer.popen.poll() is None


def test_the_panel_gives_rep_103s_angles_and_shows_a_loss():
    R, covariance = exp(np.radians([0, -30.0, 0])), np.diag(np.radians([1.0, 2.0, 3.0]) ** 2)
    fields = R, covariance, np.eye(3), covariance, np.zeros(3), 0, 0, 0.0, 0.0
    lost = Estimate(1, 0, Status.LOST, *fields, "no tracks", R, covariance)
    angles, sigmas = yaw_pitch_roll_deg(scene := Scene(estimate=lost), lost)
    assert (angles, sigmas) == (pytest.approx([30, 0, 0]), pytest.approx([2, 1, 3]))
    assert tuple(draw_panel(scene, "")[2, 2, ::-1]) == LOST
    ellipse = points(next(m for m in markers.camera("view", scene) if m.ns == "3 sigma"))
    widest = np.arccos(ellipse @ R_BODY_OPTICAL @ R[:, 2] / markers.RADIUS_M).max()
    assert np.degrees(widest) == pytest.approx(6, abs=0.1)


@pytest.mark.parametrize("with_estimator", [True, False])
def test_the_track_image_marks_outliers_if_there_is_a_verdict(bench, clip, with_estimator):
    driver, pictures = Driver(bench, clip), bench.listen(Image, "/pnec/tracks_image")
    driver.calibrate()
    bench.start("tracker")
    if with_estimator:
        bench.start("estimator")
        bench.ready("tracker", "estimator")
    bench.until(driver.images.get_subscription_count)
    poster = np.kron(np.random.default_rng(0).integers(0, 255, (20, 20)), np.ones((7, 7)))
    for frame in range(10):
        gray = clip.images[frame].copy()
        gray[50:150, 80:220] = poster[2 * frame :][:100]
        driver.images.publish(driver.message(frame, gray=gray))
        bench.pause(0.15)
    bench.until(lambda: pictures and pictures[-1].header == driver.message(9).header)
    blue, green, red = np.reshape(pictures[-1].data, (188, 620, 3))[30:].astype(int).T
    assert ((red > green + 120) & (red > blue + 120)).any() == with_estimator
    assert (green > red + 100).any()
