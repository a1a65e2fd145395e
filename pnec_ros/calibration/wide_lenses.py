"""Kalibr's omni, ds and eucm lenses, as the equidistant lens that sees the same."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from pnec_ros.base.arrays import Floats
from pnec_ros.base.errors import InputError
from pnec_ros.calibration.camera_info import Calibration
from pnec_ros.geometry import lenses

SHAPE_COUNTS = {"omni": 1, "ds": 2, "eucm": 2}
"""How many of the intrinsics come before fx, fy, cx and cy."""
MOST_MISFIT_PX, WIDEST_RAD = 0.5, np.radians(100)


def as_equidistant(
    origin: str, kind: str, intrinsics: Sequence[float], D: Sequence[float], size: tuple[int, int]
) -> Calibration:
    *shape, fx, fy, cx, cy = intrinsics
    tilt, around = np.meshgrid(np.linspace(0.01, WIDEST_RAD, 60), np.arange(24) * np.pi / 12)
    rays = np.stack(
        (np.sin(tilt) * np.cos(around), np.sin(tilt) * np.sin(around), np.cos(tilt)), -1
    )
    with np.errstate(all="ignore"):
        depths = _depths(kind, shape, rays)
        flat = np.dstack((rays[..., :2], depths)).reshape(-1, 3)
        points = lenses.project(lenses.PINHOLE, lenses.NORMALISED, _padded(D), flat).reshape(
            *tilt.shape, 2
        )
        # Past the angle where the image folds back, the lens sees nothing.
        growing = np.diff(np.linalg.norm(points, axis=2), axis=1, prepend=0) > 0
        pixels = points * (fx, fy) + (cx, cy)
    seen = np.logical_and.accumulate(growing, axis=1) & ((pixels >= 0) & (pixels < size)).all(
        axis=2
    )
    if seen.sum() >= 50:

        def residuals(x: Floats) -> Floats:
            points = lenses.project(
                lenses.EQUIDISTANT, lenses.NORMALISED, _padded(x[4:].tolist()), rays[seen]
            )
            return np.ravel(points * x[:2] + x[2:4] - pixels[seen])

        fit = least_squares(residuals, (fx, fy, cx, cy, 0, 0, 0, 0), x_scale="jac")
        if (misfit := fit.fun.std()) < MOST_MISFIT_PX:
            name = f"{origin} ({kind}, refitted within {misfit:.2f} px)"
            values = fit.x.tolist()
            return Calibration(name, tuple(values[:4]), tuple(values[4:]), "equidistant", size)
    raise InputError(
        f"{origin}: no equidistant lens comes within {MOST_MISFIT_PX} px of this {kind} one; "
        "calibrate as pinhole-equi, or with `pnec calibrate`"
    )


def _padded(D: Sequence[float]) -> Floats:
    return np.array((*D, *[0.0] * 8), float)[:8]


def _depths(kind: str, shape: Sequence[float], rays: Floats) -> Floats:
    """What each model divides a unit ray's x and y by."""
    z = rays[..., 2]
    if kind == "omni":
        return z + shape[0]
    if kind == "ds":
        (xi, alpha), beta = shape, 1.0
    else:
        (alpha, beta), xi = shape, 0.0
    return np.asarray(alpha * np.sqrt(beta * (1 - z**2) + (z + xi) ** 2) + (1 - alpha) * (z + xi))
