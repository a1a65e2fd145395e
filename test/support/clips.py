"""Short rendered clips, and the data set layouts to save them in."""

from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from pnec_ros import Camera, RotationOdometry
from pnec_ros.geometry.rotations import make_poses
from pnec_ros.simulation.renderer.scenes import SCENES

HALF = Camera(620, 188, 359.0, 359.0, 309.5, 93.5)
START_NS, STEP_NS = 1_317_042_272_351_950_336, 100_000_000
T_BODY_CAMERA = make_poses(
    Rotation.from_euler("xyz", (-1.5, 0.05, -1.6)).as_matrix(), (0.8, 0.3, 0.7)
)


@dataclass(frozen=True)
class Clip:
    camera: Camera
    images: list
    poses: np.ndarray
    step_ns: int = STEP_NS

    @property
    def stamps(self):
        return [START_NS + k * self.step_ns for k in range(len(self.images))]

    @property
    def R(self):
        return self.poses[:, :3, :3]

    @property
    def body_poses(self):
        return self.poses @ np.linalg.inv(T_BODY_CAMERA)

    def first(self, count):
        return replace(self, images=self.images[:count], poses=self.poses[:count])

    def estimates(self, config="default", mask=None):
        odometry = RotationOdometry(self.camera, config, mask)
        return [odometry.process(*frame) for frame in zip(self.images, self.stamps, strict=True)]

    def errors_deg(self, estimates, lost=0):
        """Of the good pairs. No more than `lost` pairs may be anything else."""
        true = self.R[:-1].transpose(0, 2, 1) @ self.R[1:]
        pairs = zip(estimates[1:], true, strict=True)
        errors = [each.R_host_target.T @ R for each, R in pairs if each.status.good]
        assert len(true) - len(errors) <= lost, [each.reason for each in estimates]
        return np.degrees(Rotation.from_matrix(errors).magnitude())


@cache
def render(name, frames, camera=HALF):
    """With `camera` None, through the scene's own."""
    scene = SCENES[name](np.random.default_rng(0))
    camera = camera or scene.camera
    return Clip(
        camera,
        list(map(scene.film(camera), frames)),
        make_poses(scene.R_world_camera, scene.positions)[list(frames)],
        round(scene.frame_s * 1e9),
    )


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text if isinstance(text, str) else "".join(f"{line}\n" for line in text))
    return path


def join(values, separator=" "):
    return separator.join(f"{value:.12g}" for value in np.ravel(values))


def write_images(folder, names, images):
    folder.mkdir(parents=True, exist_ok=True)
    for name, image in zip(names, images, strict=True):
        cv2.imwrite(str(folder / name), image)
    return folder


def intrinsics(camera):
    return [camera.fx, camera.fy, camera.cx, camera.cy]


def projection(camera):
    return np.column_stack((camera.K, np.zeros(3)))


def tum_lines(stamps, poses):
    quaternions = Rotation.from_matrix(poses[:, :3, :3]).as_quat()
    return [
        f"{s // 10**9}.{s % 10**9:09} {join(T[:3, 3])} {join(q)}"
        for s, T, q in zip(stamps, poses, quaternions, strict=True)
    ]


def euroc_lines(stamps, poses):
    quaternions = Rotation.from_matrix(poses[:, :3, :3]).as_quat()[:, [3, 0, 1, 2]]
    rows = [
        f"{s},{join([*T[:3, 3], *q], ',')}"
        for s, T, q in zip(stamps, poses, quaternions, strict=True)
    ]
    return ["#timestamp [ns],p_RS_R_x,p_RS_R_y,p_RS_R_z,q_RS_w,q_RS_x,q_RS_y,q_RS_z", *rows]


def write_kitti(clip, root, name="07", colour=False):
    folder, count = root / "sequences" / name, len(clip.images)
    images = [cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if colour else image for image in clip.images]
    write_images(folder / f"image_{2 * colour}", [f"{k:06}.png" for k in range(count)], images)
    write(folder / "calib.txt", [f"P{k}: {join(projection(clip.camera))}" for k in range(4)])
    write(folder / "times.txt", [f"{k / 10:e}" for k in range(count)])
    write(root / "poses" / f"{name}.txt", [join(T[:3]) for T in clip.poses])
    return folder


def write_kitti_raw(clip, day):
    folder, count, camera = day / "drive_sync", len(clip.images), clip.camera
    write_images(folder / "image_00/data", [f"{k:010}.png" for k in range(count)], clip.images)
    times = [str(np.datetime64(stamp, "ns")).replace("T", " ") for stamp in clip.stamps]
    for sensor in ("image_00", "oxts"):
        write(folder / sensor / "timestamps.txt", times)
    for k, T in enumerate(clip.body_poses):
        angles = Rotation.from_matrix(T[:3, :3]).as_euler("xyz")
        write(folder / f"oxts/data/{k:010}.txt", join([49, 8, 100, *angles, *[0] * 24]))
    R_rect, R_laser = Rotation.from_rotvec([(0.01, 0.02, 0), (0, 0.1, 0.3)]).as_matrix()
    cameras = {
        "S_rect_00": (camera.width, camera.height),
        "R_rect_00": R_rect,
        "P_rect_00": projection(camera),
    }
    write(
        day / "calib_cam_to_cam.txt",
        ["calib_time: 09-Jan-2012 13:57:47", *(f"{k}: {join(v)}" for k, v in cameras.items())],
    )
    write(day / "calib_velo_to_cam.txt", [f"R: {join(R_laser)}", "T: 0 0 0"])
    write(
        day / "calib_imu_to_velo.txt",
        [f"R: {join((T_BODY_CAMERA[:3, :3] @ R_rect @ R_laser).T)}", "T: 0 0 0"],
    )
    return folder


def write_euroc(clip, root, tum_vi=False):
    mav, camera, names = root / "mav0", clip.camera, [f"{stamp}.png" for stamp in clip.stamps]
    write_images(
        mav / "cam0/data",
        names,
        [image.astype(np.uint16) << 8 if tum_vi else image for image in clip.images],
    )
    write(
        mav / "cam0/data.csv",
        ["#timestamp [ns],filename", *(f"{name[:-4]},{name}" for name in names)],
    )
    lens = {
        "camera_model": "pinhole",
        "intrinsics": intrinsics(camera),
        "resolution": [camera.width, camera.height],
    }
    if tum_vi:
        lens |= {
            "distortion_model": "radtan",
            "distortion_coeffs": [0] * 4,
            "T_cam_imu": np.linalg.inv(T_BODY_CAMERA).tolist(),
        }
        write(root / "dso/camchain.yaml", yaml.safe_dump({"cam0": lens}))
    else:
        lens |= {
            "distortion_model": "radial-tangential",
            "distortion_coefficients": [0] * 4,
            "T_BS": {"data": T_BODY_CAMERA.ravel().tolist()},
        }
        write(mav / "cam0/sensor.yaml", "%YAML:1.0\n" + yaml.safe_dump(lens))
    write(
        mav / ("mocap0" if tum_vi else "state_groundtruth_estimate0") / "data.csv",
        euroc_lines(clip.stamps, clip.body_poses),
    )
    return root


def write_tum(clip, root):
    truth = tum_lines(clip.stamps, clip.poses)
    names = [f"{line.split()[0]}.png" for line in truth]
    write_images(root / "rgb", names, clip.images)
    write(
        root / "rgb.txt", ["# timestamp filename", *(f"{name[:-4]} rgb/{name}" for name in names)]
    )
    write(root / "groundtruth.txt", truth)
    return root


def ros_yaml(camera):
    return yaml.safe_dump(
        {
            "image_width": camera.width,
            "image_height": camera.height,
            "camera_matrix": {"rows": 3, "cols": 3, "data": camera.K.ravel().tolist()},
            "distortion_model": camera.model,
            "distortion_coefficients": {"data": camera.D.tolist()},
            "projection_matrix": {"data": projection(camera).ravel().tolist()},
        },
        default_flow_style=None,
    )
