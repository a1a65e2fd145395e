"""A calibration as a ROS camera YAML. camera_info_manager passes over the keys that are ours."""

from typing import Any

import numpy as np
import yaml

from pnec_ros.base.arrays import Floats
from pnec_ros.calibration.camera_info import Calibration


def camera_yaml(calibration: Calibration) -> str:
    assert calibration.size is not None
    camera = calibration.camera(*calibration.size)
    content = {
        "image_width": camera.width,
        "image_height": camera.height,
        "camera_name": "camera",
        "camera_matrix": _matrix(camera.K),
        "distortion_model": camera.model,
        "distortion_coefficients": _matrix(camera.D[None]),
        "rectification_matrix": _matrix(np.eye(3)),
        "projection_matrix": _matrix(np.column_stack((camera.K, np.zeros(3)))),
        "focal_sigma": calibration.focal_sigma,
        "readout_s": calibration.readout_s,
        "R_camera_gyro": None
        if calibration.R_camera_gyro is None
        else _matrix(calibration.R_camera_gyro),
        "gyro_offset_s": calibration.gyro_offset_s,
    }
    stated = {name: value for name, value in content.items() if value is not None}
    return yaml.safe_dump(stated, default_flow_style=None, sort_keys=False)


def _matrix(values: Floats) -> dict[str, Any]:
    return {"rows": len(values), "cols": values.shape[1], "data": values.ravel().tolist()}
