"""Which steps give an angular velocity."""

from dataclasses import replace

import numpy as np
import pytest

from pnec_ros.geometry.rotations import exp, log
from pnec_ros.smoother.angular_velocity import RateMonitor
from pnec_ros.smoother.step import measured_step

STEP = (0.02, 0.05)


def turning(angle):
    return measured_step(exp(np.array([0, angle, 0])), np.eye(3), None, 100)


@pytest.mark.parametrize(
    ("steps", "withheld"),
    [
        ([STEP, (0.04, 0.1), STEP], []),
        ([(0.0, 0.05), (0.0, 0.05), STEP], []),
        ([(0.02, 1e-9), STEP], [0]),
        ([STEP, STEP, (0.02, 0.002), STEP], [2]),
        ([STEP, (0.0, 0.05), (0.0, 0.05), (0.06, 0.05), STEP], [1, 2, 3]),
        ([STEP, (0.02, -0.001), (0.02, 0.101), STEP], [1, 2]),
    ],
    ids=["a dropped frame", "a start", "broken stamps", "a burst", "a frozen image", "a step back"],
)
def test_a_rate_is_withheld_when_its_time_is_in_doubt(steps, withheld):
    monitor = RateMonitor()
    rates = [monitor.measure(turning(angle), step_s) for angle, step_s in steps]
    assert [k for k, rate in enumerate(rates) if rate is None] == withheld
    assert rates[-1] == pytest.approx((0, 0.4, 0))


def test_jitter_makes_a_rate_uncertain_but_a_dropped_frame_does_not():
    monitor, sigmas = RateMonitor(), []
    for step_s in (0.05, 0.05, 0.1, 0.04):
        monitor.measure(turning(0.02), step_s)
        sigmas.append(monitor.relative_sigma)
    assert sigmas == pytest.approx([0, 0, 0, 0.25])


def test_the_library_gives_the_angular_velocity_unless_it_is_lost(clip):
    blind = replace(clip, images=[*clip.images[:4], 0 * clip.images[4]], poses=clip.poses[:5])
    first, *_, turning, lost = blind.estimates()
    assert first.angular_velocity is lost.angular_velocity is None
    assert turning.angular_velocity == pytest.approx(10 * log(clip.R[2].T @ clip.R[3]), abs=0.005)
