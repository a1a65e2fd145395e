"""The estimator's settings."""

from dataclasses import dataclass

from pnec_ros.base.setting import Settings, setting

METHODS = ("pnec", "nec", "nec_refined", "first_stage", "refinement_only")


@dataclass(frozen=True)
class EstimatorSettings(Settings):
    method: str = setting(
        "pnec",
        "Both stages of the PNEC; the NEC; the NEC and then the joint refinement; or one stage.",
        choices=METHODS,
    )
    first_stage: str = setting(
        "cold",
        "When the pnec method runs its first stage: always, or only without a start from RANSAC.",
        choices=("always", "cold"),
    )
    alternations: int = setting(
        10, "First stage: rounds of rotation, direction and weights, at most.", "", (1, 100)
    )
    scf_iterations: int = setting(10, "First stage: SCF steps per round, at most.", "", (0, 100))
    lattice_points: int = setting(
        500, "First stage: directions tried before SCF.", "", (2, 100_000)
    )
    lattice_rounds: int = setting(
        1, "First stage: the rounds that search the lattice.", "", (0, 100)
    )
    regularisation: float = setting(
        1e-13, "Added to each residual's variance.", "rad^2", (1e-30, 1e3)
    )
    ransac_iterations: int = setting(400, "Samples drawn, at most.", "", (1, 1_000_000))
    ransac_sample_size: int = setting(6, "Matches per sample.", "", (5, 100))
    ransac_threshold: float = setting(
        0.0,
        "An inlier's largest 1 - cos of the reprojection angle, summed over both views. "
        "0 takes it from the covariances.",
        "",
        (0.0, 1.0),
    )
    compare_twins: bool = setting(
        True,
        "After RANSAC, also try the depth-reversed motion and the predicted one, which wins a tie. "
        "Heading straight for a plane, take the middle of its two motions.",
    )
    robust_loss: bool = setting(True, "After RANSAC, refine with the Geman-McClure loss.")
    reselect_inliers: bool = setting(
        True, "Choose the inliers again, by whitened residual and by depth."
    )
    rotation_only_model: bool = setting(
        True, "Fit a pure rotation where the matches show no parallax."
    )
    window: int = setting(
        8,
        "How many frames back the sliding window should reach; each doubling adds a keyframe, "
        "and very noisy tracks get up to twice as many. 1 turns the smoother off: each rotation "
        "then comes from one pair of frames, without rolling-shutter correction.",
        "frames",
        (1, 64),
    )
    min_inliers: int = setting(15, "With fewer, the frame is lost.", "", (6, 10_000))
    max_sigma_deg: float = setting(
        0.5,
        "With a larger standard deviation about any axis, the frame is lost.",
        "deg",
        (0.001, 180.0),
    )
    max_gap_s: float = setting(
        1.5,
        "Start afresh after a longer gap between frames. Left at 1.5, it grows to three of a slow "
        "source's usual steps.",
        "s",
        (0.001, 1e6),
    )
    seed: int = setting(0, "Of the random samples: one input gives one output.", "", (0, 2**31 - 1))
    readout_s: float | str = setting(
        "auto",
        "A rolling shutter's time from the top row to the bottom one; 0 is a global shutter. "
        "auto takes the calibration's, or learns it.",
        "s",
        (-0.25, 0.25),
    )
