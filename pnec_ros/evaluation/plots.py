"""The report's plots. Each is narrow enough to read on a phone."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from pnec_ros.evaluation.hindsight import Angles
from pnec_ros.evaluation.history import History, borrowed_step
from pnec_ros.evaluation.rpe import step_errors

OURS, TRUE, THIRD = "#1769c4", "#30343b", "#d9730d"
MOST_POINTS = 2000
Plot = tuple[str, str, bytes]
"""A title, a caption and an SVG."""


def plots(history: History) -> Iterator[Plot]:
    frames = history.frames
    if len(frames) < 2:
        return
    if frames["has_truth"].sum() > 1:
        yield from _against_truth(frames)
    yield from _uncertainty(frames)
    if np.isfinite(frames["gyro"]).any():
        yield from _gyro(frames)
    axes = _axes("frame", "count")
    _line(axes, frames["tracks"], TRUE, "tracks")
    _line(
        axes, np.where(frames["good"] | frames["lost"], frames["inliers"], np.nan), OURS, "inliers"
    )
    if frames["lost"].any():
        lost = np.flatnonzero(frames["lost"])[:MOST_POINTS]
        axes.plot(lost, 0 * lost, "x", color="#c62828", label="lost", clip_on=False)
    yield (
        "Tracks and inliers",
        "Inliers are the tracks that agree on the pair's motion.",
        _svg(axes, floor=0),
    )
    axes = _axes("frame", "ms")
    _line(axes, frames["tracker_ms"], OURS, "tracker")
    _line(axes, frames["estimator_ms"], THIRD, "estimator")
    axes.set_ylim(0, 3 * np.median(frames["tracker_ms"] + frames["estimator_ms"]) + 0.1)
    yield "Time per stage", "Without reading and decoding the images.", _svg(axes)


def _against_truth(frames: Any) -> Iterator[Plot]:
    known = frames["has_truth"]
    R, T = frames["R_world_camera"][known], frames["T_truth"][known]
    R, T = R[0].T @ R, np.linalg.inv(T[0]) @ T
    if np.ptp(T[:, :3, 3], axis=0).max() > 1e-6:
        borrowed = np.cumsum([np.zeros(3), *borrowed_step(R[:-1], T[:-1], T[1:])], axis=0)
        axes = _axes("right, m", "forward, m")
        axes.plot(T[:, 0, 3], T[:, 2, 3], color=TRUE, linewidth=4, alpha=0.3, label="truth")
        axes.plot(borrowed[:, 0], borrowed[:, 2], color=OURS, label="estimate")
        axes.plot(0, 0, "o", color=TRUE, label="start")
        axes.set_aspect("equal", adjustable="datalim")
        yield (
            "Path from above",
            "The estimated rotations with the true translations, as in the paper.",
            _svg(axes),
        )

    errors = np.degrees(
        np.linalg.norm(step_errors(frames["R_world_camera"], frames["T_truth"][:, :3, :3]), axis=1)
    )
    axes = _axes("frame", "degrees")
    numbers, band = _peaks(3 * _sigmas_deg(frames))
    axes.fill_between(numbers, band, color=OURS, alpha=0.18, linewidth=0, label="3 sigma")
    _line(
        axes,
        np.concatenate(([np.nan], np.where(known[1:] & known[:-1], errors, np.nan))),
        OURS,
        "error",
    )
    yield (
        "Error per frame",
        "The error includes the ground truth's own noise. The band does not.",
        _svg(axes, floor=0),
    )

    axes = _axes("frame", "degrees")
    for name, colour, label in (
        ("R_world_camera", OURS, "odometry"),
        ("R_map_camera", THIRD, "map"),
    ):
        R = frames[name][known]
        drift = np.full(len(frames), np.nan)
        misses = Rotation.from_matrix(R.transpose(0, 2, 1) @ R[0] @ T[:, :3, :3])
        drift[known] = np.degrees(misses.magnitude())
        _line(
            axes,
            np.where(frames["has_details"] | (label == "odometry"), drift, np.nan),
            colour,
            label,
        )
    _mark_recognitions(axes, frames)
    yield "Drift", "The angle between the estimated and the true orientation.", _svg(axes, floor=0)


def orientation_plot(angles: Angles) -> Plot:
    axes = _axes("seconds", "degrees", (9.0, 3.8))
    rows = _peaks(angles.seconds)[0]
    for values, sigma, colour, name in zip(
        angles.degrees[rows].T,
        angles.sigmas_deg[rows].T,
        (OURS, THIRD, TRUE),
        ("yaw", "pitch", "roll"),
        strict=True,
    ):
        axes.plot(angles.seconds[rows], values, color=colour, linewidth=1.8, label=name)
        band = values - 3 * sigma, values + 3 * sigma
        axes.fill_between(angles.seconds[rows], *band, color=colour, alpha=0.18, linewidth=0)
    margin = 0.1 * np.ptp(angles.degrees) + 0.1
    axes.set_ylim(angles.degrees.min() - margin, angles.degrees.max() + margin)
    origin = (
        "Pitch and roll are from the horizon" if angles.level else "All are from the first frame"
    )
    caption = (
        f"With hindsight, as in orientation.csv, and with 3 sigma. {origin}. "
        "A left turn and a look down are positive."
    )
    return "How the camera turned", caption, _svg(axes)


def _uncertainty(frames: Any) -> Iterator[Plot]:
    sigmas = np.degrees(np.sqrt(np.abs(np.diagonal(frames["map_covariance"], 0, 1, 2))))
    axes = _axes("frame", "degrees")
    _line(axes, 3 * _sigmas_deg(frames), OURS, "a step")
    _line(
        axes,
        np.where(sigmas.any(axis=1), 3 * np.linalg.norm(sigmas, axis=1), np.nan),
        THIRD,
        "orientation",
    )
    _mark_recognitions(axes, frames)
    axes.set_yscale("log")
    yield "Uncertainty", "3 sigma. Each loop closure narrows the orientation's.", _svg(axes)


def _mark_recognitions(axes: Any, frames: Any) -> None:
    if len(rows := np.flatnonzero(frames["recognised"])[:MOST_POINTS]):
        edge = axes.get_xaxis_transform()
        axes.plot(rows, 0 * rows + 0.03, "|", color="#2e7d32", label="loop closure", transform=edge)


def _gyro(frames: Any) -> Iterator[Plot]:
    states = frames["gyro"]
    axes = _axes("frame", "rad/s")
    for values, colour, name in zip(states.T, (OURS, THIRD, TRUE), "xyz", strict=False):
        _line(axes, values, colour, name)
    yield "Gyro: bias", "In the gyro's axes, as the images have measured it.", _svg(axes)
    axes = _axes("frame", "ms")
    _line(axes, 1e3 * states[:, 3], OURS, "offset")
    yield "Gyro: clocks", "An image's stamp plus this is its time on the gyro's clock.", _svg(axes)
    axes = _axes("frame", "degrees")
    _line(axes, np.degrees(states[:, 5]), OURS, "1 sigma")
    axes.set_yscale("log")
    yield "Gyro: extrinsic rotation", "Its uncertainty, over all axes.", _svg(axes)


def _sigmas_deg(frames: Any) -> Any:
    variances = np.trace(frames["covariance"], axis1=1, axis2=2)
    return np.where(frames["good"], np.degrees(np.sqrt(np.abs(variances))), np.nan)


def _peaks(values: Any) -> tuple[Any, Any]:
    """A long run is thinned to the largest value of each stretch, which keeps the file small."""
    starts = np.arange(0, len(values), -(-len(values) // MOST_POINTS))
    return starts, np.fmax.reduceat(values, starts)


def _line(axes: Any, values: Any, colour: str, label: str) -> None:
    axes.plot(*_peaks(values), color=colour, linewidth=1.3, label=label)


def _axes(x_label: str, y_label: str, inches: tuple[float, float] = (4.3, 3.1)) -> Any:
    axes = Figure(figsize=inches, constrained_layout=True).subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return axes


def _svg(axes: Any, floor: float | None = None) -> bytes:
    if floor is not None:
        axes.set_ylim(bottom=floor)
    axes.legend(
        frameon=False,
        ncol=3,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0,
        columnspacing=1,
    )
    buffer = io.BytesIO()
    axes.figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
