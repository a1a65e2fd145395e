"""All that the user is told about the gyro."""

import logging
import math

import numpy as np

from pnec_ros.inertial.calibration import BIAS, OFFSET, SCALE, GyroCalibration
from pnec_ros.inertial.conditions import GyroFault
from pnec_ros.inertial.gyro import Gyro

SENTENCES = {
    GyroFault.NONE: "",
    GyroFault.MISSING: "the gyro's samples are missing or late; "
    "check its driver, or raise imu_wait_s",
    GyroFault.FROZEN: "the gyro repeats one value; restart its driver",
    GyroFault.SATURATED: "the gyro saturates; set a wider range in its driver",
    GyroFault.BURSTS: "the gyro's stamps come in bursts; "
    "stamp each sample when it is measured, not on arrival",
    GyroFault.SILENT: "the gyro is silent; check its topic and its driver",
    GyroFault.OTHER_CLOCK: "the gyro's stamps are far from the images'; stamp both by one clock",
    GyroFault.ABSURD: "the gyro sends NaN or absurd rates, which are left out; check its driver",
    GyroFault.REPEATED_STAMP: "the gyro repeats stamps, and such samples are left out; "
    "is it published twice?",
    GyroFault.OUT_OF_ORDER: "the gyro's samples come out of order, and are sorted; "
    "check its driver",
    GyroFault.NOT_FOLLOWING: "the images do not follow the gyro, so it is not used; "
    "switch the camera's stabilisation off, "
    "and check that both are on one rigid body and within 0.2 s on their clocks "
    "(a slow-motion video needs --fps)",
    GyroFault.UNKNOWN_UNIT: "the gyro's rates are {:.3g} times the camera's, so it is not used; "
    "publish rad/s",
    GyroFault.DEGREES: "the gyro sends degrees a second, which are converted; publish rad/s",
    GyroFault.LEFT_HANDED: "the gyro's axes are left-handed, which is allowed for; "
    "negate one in its driver",
    GyroFault.WRONG_EXTRINSIC: "the gyro's given extrinsic rotation is {:.0f} degrees from what "
    "the motion shows, and is not used; correct its TF or calibration",
    GyroFault.ONLY_ZEROS: "the gyro's rates are all zero, as on an accelerometer's topic; "
    "name the gyro's",
    GyroFault.ZEROS_BETWEEN: "the gyro's topic has messages with zero rates between its samples, "
    "as an accelerometer's would be, and those rates are left out",
    GyroFault.ACCELERATIONS: "the gyro's values look like an accelerometer's; "
    "name the gyro's file, columns or topic",
    GyroFault.TOO_SLOW: "the gyro is too slow, at {:.0f} Hz; record it at 100 Hz or more",
}
log = logging.getLogger(__name__)


class GyroReport:
    """Logs each kind of fault once, and each new calibration."""

    def __init__(self) -> None:
        self.notes: dict[GyroFault, str] = {}
        self._calibration: GyroCalibration | None = None

    def update(self, gyro: Gyro) -> None:
        for fault, figure in gyro.faults.items():
            if fault not in self.notes:
                self.add(fault, SENTENCES[fault].format(figure))
        if (
            gyro.calibration
            and gyro.calibration is not self._calibration
            and (gyro.calibrated or not self._calibration)
        ):
            log.info(f"Using the gyro: {describe(gyro)}")
            self._calibration = gyro.calibration

    def add(self, fault: GyroFault, sentence: str) -> None:
        if self.notes.setdefault(fault, sentence) is sentence:
            log.warning(sentence)


def describe(gyro: Gyro) -> str:
    """Its calibration, with the standard deviations, or else why it is not used."""
    if not (known := gyro.calibration):
        fault, figure = gyro.obstacle()
        reason = SENTENCES[fault].format(figure) or "it is waiting for turns to calibrate it by"
        return f"not used, as {reason.replace(', so it is not used', '')}"
    state = known.state()
    sigmas = np.sqrt(np.abs(known.P.diagonal()))
    return (
        "bias ({:.4f}, {:.4f}, {:.4f})".format(*state.bias)
        + f" +- {sigmas[BIAS].max():.4f} rad/s, "
        f"offset {1e3 * state.offset_s:.1f} +- {1e3 * sigmas[OFFSET]:.1f} ms, "
        f"scale {state.scale:.3f} +- {sigmas[SCALE].max():.3f}, "
        f"extrinsic rotation +- {math.degrees(state.mount_sigma):.1f} degrees"
        + "; only where vision is lost, until the camera has turned"
        * known.provisional
    )
