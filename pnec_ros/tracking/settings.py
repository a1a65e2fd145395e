"""The tracker's settings."""

from dataclasses import dataclass

from pnec_ros.base.setting import Settings, setting


@dataclass(frozen=True)
class TrackerSettings(Settings):
    cell_px: int = setting(
        30,
        "Each empty grid cell gets its best corner. It scales with a very large or small image.",
        "px",
        (8, 1024),
    )
    corner_threshold: int = setting(
        4,
        "The weakest FAST corner taken, but for coarse levels while corners are scarce.",
        "gray levels",
        (1, 254),
    )
    pyramid_levels: int = setting(4, "How often the image is halved.", "", (0, 8))
    pattern: str = setting(
        "square64",
        "A patch's samples: 8 x 8 on the smoothed image, or the paper's 52 on the raw one.",
        choices=("square64", "pattern52"),
    )
    warp: str = setting("affine", "How a patch may deform.", choices=("affine", "se2"))
    max_iterations: int = setting(6, "Alignment steps per patch and level.", "", (1, 200))
    predict_motion: bool = setting(
        True,
        "Start from the last motion and the neighbours' flow, and only shift on coarse levels. "
        "Otherwise start from the last position and fit the whole warp on every level.",
    )
    keep_templates: bool = setting(
        True, "Align to a feature's first patch until it has changed, not to the last frame's."
    )
    max_mismatch: float = setting(
        0.15,
        "Drop a track whose residual is above this share of its patch's variance.",
        "",
        (0.0, 100.0),
    )
    max_recovered_distance_px2: float = setting(
        0.0,
        "Drop a track that, followed back, ends further off than this. 0 skips the check.",
        "px^2",
        (0.0, 100.0),
    )
    scale_by_residual: bool = setting(
        True,
        "Scale each covariance by its fit's residual, track each feature "
        "at the scale that this calls for, and allow for uneven light across its patch. "
        "Otherwise assume 2% image noise, and track at full resolution.",
    )
    max_gap_s: float = setting(
        1.5,
        "Start afresh after a longer gap between images. Left at 1.5, it grows to three of a slow "
        "source's usual steps.",
        "s",
        (0.001, 1e6),
    )
    snapshot_every: int = setting(
        12,
        "How often the map gets a picture while the view moves. 0 turns loop closure off.",
        "frames",
        (0, 10_000),
    )
