"""A calibration as a CameraInfo or a file states it, and the camera model that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.errors import InputError
from pnec_ros.geometry.camera import Camera

KITTI_SIZES = {(1242, 375), (1241, 376), (1226, 370), (1224, 370), (1238, 374)}
KITTI_UNRECTIFIED_SIZE = (1392, 512)
SAME_LENS = 2e-3
"""A relative change that is below what a good calibration knows of itself."""
_MODEL_NAMES = {
    **dict.fromkeys(("", "none", "radtan", "radial-tangential", "plumb_bob"), None),
    **dict.fromkeys(("equi", "fisheye"), "equidistant"),
}


class NoCalibration(InputError):
    """A source has none, so its footage has to tell. It takes the cause, and then any remedy."""

    @property
    def cause(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True)
class Calibration:
    origin: str
    """Where it comes from, and which matrix it is."""
    intrinsics: tuple[float, ...]
    """fx, fy, cx, cy; none for a full panorama."""
    distortion: tuple[float, ...] = ()
    model: str = ""
    size: tuple[int, int] | None = None
    readout_s: float | None = None
    focal_sigma: float = 0.0
    R_camera_gyro: Floats | None = None
    gyro_offset_s: float | None = None
    skew: float = 0.0
    remark: str = ""
    """What was wrong with it as it came, and is allowed for."""

    def camera(self, width: int, height: int) -> Camera:
        if self.size not in (None, (width, height)):
            raise self._misfit("{} x {}".format(*self.size or ()), width, height)
        if not self.intrinsics:
            return Camera.equirectangular(width, height)
        fx, fy, cx, cy = self.intrinsics
        # Without a stated size, the principal point is the only witness.
        if self.size is None and not self._centred(width, height):
            raise self._misfit(
                f"about {2 * cx:.0f} x {2 * cy:.0f}, by its principal point", width, height
            )
        self._refuse_the_impossible(width, height)
        K = np.array([[fx, self.skew, cx], [0, fy, cy], [0, 0, 1]])
        model = self.model.lower()
        try:
            camera = Camera.from_opencv(
                K, self.distortion, width, height, _MODEL_NAMES.get(model, model), self.readout_s
            )
            return replace(camera, focal_sigma=self.focal_sigma)
        except ValueError as error:
            raise InputError(f"{self.origin}: {error}; correct the calibration") from None

    def peculiarity(self, width: int, height: int) -> str:
        """What is unusual about it, though some real cameras are so."""
        if self.remark or not self.intrinsics or self.model == "equirectangular":
            return self.remark
        fx, fy, cx, cy = self.intrinsics
        if not self._centred(width, height):
            return (
                f"the principal point of {self.origin}, ({cx:.0f}, {cy:.0f}), is far from the "
                f"middle of {width} x {height}; unless the images are cropped, K is of another "
                "resolution or binning, so check it with `pnec calibrate`"
            )
        if not 0.85 < fx / fy < 1.18:
            return (
                f"the focal lengths of {self.origin}, {fx:.0f} and {fy:.0f}, differ; unless the "
                "images are stretched, check them with `pnec calibrate`"
            )
        return ""

    def _centred(self, width: int, height: int) -> bool:
        _, _, cx, cy = self.intrinsics
        return 0.3 < cx / width < 0.7 and 0.3 < cy / height < 0.7

    def _refuse_the_impossible(self, width: int, height: int) -> None:
        fx, fy, cx, cy = self.intrinsics
        if min(fx, fy) > 0 and (
            max(fx, fy) > 5 * min(fx, fy) or max(fx, fy) < min(width, height) / 20
        ):
            problem = f"the focal lengths {fx:g} and {fy:g}"
        elif not (abs(cx / width - 0.5) < 10 and abs(cy / height - 0.5) < 10):
            problem = f"the principal point ({cx:g}, {cy:g})"
        else:
            return
        raise InputError(
            f"{self.origin} has {problem}, which no camera of {width} x {height} has; give K in "
            "pixels, or make a calibration with `pnec calibrate`"
        )

    def _misfit(self, size: str, width: int, height: int) -> InputError:
        return InputError(
            f"the images are {width} x {height}, but {self.origin} is for {size}; "
            "give a calibration of the images' size"
        )


def lens_changed(old: Calibration, new: Calibration) -> bool:
    """Whether a camera states another lens, and not the same one with its last digits changed."""
    sizes = [(each.size, len(each.intrinsics), len(each.distortion)) for each in (old, new)]
    return not (
        sizes[0] == sizes[1]
        and old.model == new.model
        and np.allclose(old.intrinsics, new.intrinsics, rtol=SAME_LENS)
        and np.allclose(old.distortion, new.distortion, rtol=SAME_LENS, atol=SAME_LENS)
    )


def from_matrices(
    origin: str,
    K: Sequence[float],
    D: Sequence[float],
    P: Sequence[float],
    model: str,
    size: tuple[int, int],
    rectified: bool,
) -> Calibration:
    """ROS's pair: K with D describes raw images, and P rectified ones."""
    stated = size if all(size) else None
    if any(P) and (rectified or not any(K)):
        return Calibration(f"P of {origin}", (P[0], P[5], P[2], P[6]), size=stated)
    if any(K):
        return Calibration(
            f"K and D of {origin}", (K[0], K[4], K[2], K[5]), tuple(D), model, stated, skew=K[1]
        )
    if model == "equirectangular":
        return Calibration(origin, (), size=stated)
    raise NoCalibration(
        f"{origin} is all zero", "calibrate the camera, or give a calibration file (calib)"
    )


def is_rectified(choice: str, topic: str, size: tuple[int, int]) -> bool:
    """KITTI's pixels are rectified, whatever a converter calls them."""
    if choice != "auto":
        return choice == "true"
    return "image_rect" in topic or "/kitti/" in topic or size in KITTI_SIZES


def from_camera_info(
    info: Any, origin: str, rectified: bool, image_size: tuple[int, int]
) -> Calibration:
    """A CameraInfo of ROS 1 or 2, with its region of interest and binning applied."""
    K, D, P = (
        np.array(getattr(info, name if hasattr(info, name) else name.upper()), float).tolist()
        for name in "kdp"
    )
    size = (int(info.width), int(info.height))
    if (
        rectified
        and image_size in KITTI_SIZES
        and size in (KITTI_UNRECTIFIED_SIZE, image_size[::-1])
    ):
        size = image_size
    full = from_matrices(origin, K, D, P, info.distortion_model, size, rectified)
    if not full.intrinsics:
        return full
    roi = info.roi
    bin_x = int(info.binning_x) or 1
    bin_y = int(info.binning_y) or 1
    width, height = int(roi.width) or size[0], int(roi.height) or size[1]
    if all(size) and (roi.x_offset + width > size[0] or roi.y_offset + height > size[1]):
        remark = (
            f"the region of interest of {origin} sticks out of its {size[0]} x {size[1]}, so K is "
            "taken for the crop's own; publish the whole sensor's K and size, or clear the region"
        )
        if size == image_size:
            return replace(full, remark=remark)
    fx, fy, cx, cy = full.intrinsics
    if (bin_x, bin_y, roi.x_offset, roi.y_offset) != (1, 1, 0, 0):
        # Binning merges pixels, so it keeps their edges in place and not their centres.
        cx, cy = (cx - roi.x_offset + 0.5) / bin_x - 0.5, (cy - roi.y_offset + 0.5) / bin_y - 0.5
    binned = (width // bin_x, height // bin_y) if width and height else None
    return replace(
        full, intrinsics=(fx / bin_x, fy / bin_y, cx, cy), size=binned, skew=full.skew / bin_x
    )


def camera_info_fields(camera: Camera) -> dict[str, Any]:
    """The inverse of `from_camera_info`. P is zero where the images are not rectified."""
    plain = camera.model in ("plumb_bob", "rational_polynomial") and not camera.D.any()
    return {
        "width": camera.width,
        "height": camera.height,
        "distortion_model": camera.model,
        "d": camera.D,
        "k": camera.K.ravel(),
        "r": np.eye(3).ravel(),
        "p": (np.column_stack((camera.K, np.zeros(3))) * plain).ravel(),
    }
