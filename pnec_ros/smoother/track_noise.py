"""The noise model of the tracks: one scale for all of them, and a weight for each.

A track errs as a whole, as when it slides along an edge or follows a moving object, so its errors
are correlated in time. Each track therefore has a variance of its own, with Student's t as their
distribution. A young track counts for less, since most false tracks, such as those on a video's
compression artefacts, die young.
"""

import math

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.smoother.state import TRACK_AGE, TRACK_WEIGHT, WEIGHT, Window
from pnec_ros.two_view.inliers import quantile

STUDENT_DEGREES = 4.0
LARGEST_CHI2 = 100.0
"""One observation counts for no more than this in its track's variance."""
GATE_CHI2 = 250.0
"""Beyond this the track has jumped, and goes on as a new landmark. A tighter gate would discard
the evidence against a wrong motion."""
MATURE_FRAMES, MATURE_SHARE = 11.0, 0.6
"""A track counts in full after so many frames, or at this share of the landmarks' mean age. In
large steps every track is short, and the young ones alone see what has come into view."""
LEAST_NOISE = 0.2
"""At rest, a video's codec repeats its image exactly. The noise that is then measured would make
outliers of all tracks once the camera moves."""


@inlined
def weigh_by_age(landmarks: Floats) -> None:
    total, count = 0.0, 0
    for age in landmarks[TRACK_AGE]:
        total, count = total + age, count + (age > 0)
    mature = min(max(MATURE_SHARE * total / max(count, 1), 1.0), MATURE_FRAMES)
    for i in range(landmarks.shape[1]):
        landmarks[TRACK_WEIGHT, i] *= math.sqrt(min(landmarks[TRACK_AGE, i] / mature, 1.0))


@kernel
def measure_noise(window: Window, squared: Floats, live: Integers) -> tuple[float, int]:
    """The median chi-squared per degree of freedom of the `live` tracks, and how many are inliers.

    It also sets each track's weight, w^2 = (nu + degrees) / (nu + chi^2).
    """
    seen, count = window.observations, squared.shape[1]
    degrees = np.full(count, -3.0)
    sums = np.zeros(count)
    capped = np.zeros(count)
    for k in range(len(squared)):
        for i in range(count):
            degrees[i], sums[i] = degrees[i] + 2.0 * seen[k, WEIGHT, i], sums[i] + squared[k, i]
    variances, shares = np.empty(len(live)), np.empty(len(live))
    for row, i in enumerate(live):
        # The median of chi-squared lies about 0.6 below its degrees of freedom.
        variances[row] = sums[i] / max(degrees[i] - 0.6, 0.45)
        shares[row] = 1.0 if degrees[i] >= 5.0 else 0.01
    noise = max(quantile(variances, shares, 0.5), LEAST_NOISE)
    for k in range(len(squared)):
        for i in range(count):
            capped[i] += min(squared[k, i] / noise, LARGEST_CHI2)
    for i in range(count):
        share = (STUDENT_DEGREES + max(degrees[i], 0.0)) / (STUDENT_DEGREES + capped[i])
        window.landmarks[TRACK_WEIGHT, i] = math.sqrt(share)
    passed = 0
    for i in live:
        seen[-1, WEIGHT, i] = 1.0 if squared[-1, i] <= GATE_CHI2 * noise else 0.0
        passed += seen[-1, WEIGHT, i] > 0.0
    return noise, passed
