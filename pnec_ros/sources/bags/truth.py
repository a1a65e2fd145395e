"""A bag's ground truth, from a pose topic or from TF, moved into the camera's frame."""

import logging
import re
from contextlib import suppress

from pnec_ros.base.errors import InputError, suggestion
from pnec_ros.sources.bags.reader import TF, BagReader
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.stamps import header_stamp_ns, recorded_stamps
from pnec_ros.sources.tf_tree import TfTree, pose_of
from pnec_ros.sources.trajectory import Trajectory

POSE_TYPES = (
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
    "nav_msgs/msg/Odometry",
)
log = logging.getLogger(__name__)


def read_truth(bag: BagReader, camera_frame: str, options: SourceOptions) -> Trajectory | None:
    candidates, tf_topics = bag.topics(*POSE_TYPES), bag.topics(TF)
    if options.truth and options.truth not in candidates + tf_topics:
        raise InputError(
            f"{options.truth} is neither a file nor a pose topic of {bag.path}; "
            + suggestion(options.truth, [*candidates, *tf_topics, "none"])
        )
    # A robot's own odometry is no ground truth, so a telling name wins, and then TF.
    named = [
        topic
        for topic in candidates
        if re.search(r"truth|(\b|_)gt(\b|_)|mocap|vicon", topic.lower())
    ]
    chosen = [options.truth] if options.truth else named
    tree = read_tree(bag, tf_topics)
    if (not chosen or chosen[0] in tf_topics) and (
        truth := _from_tf(tree, camera_frame, options.truth_frame)
    ):
        return truth
    chosen = [topic for topic in chosen or candidates if topic in candidates]
    if len(chosen) > 1:
        log.warning(f"the ground truth may be any of {', '.join(chosen)}; choose one with --truth")
    return (
        _from_topic(bag, chosen[0], tree, camera_frame, options.truth_frame)
        if len(chosen) == 1
        else None
    )


def read_tree(bag: BagReader, topics: list[str]) -> TfTree:
    tree = TfTree()
    with suppress(InputError):  # Damage is reported when the images reach it.
        for topic, time_ns, data in bag.records(topics):
            for transform in bag.decode(topic, data).transforms:
                with suppress(ValueError):  # TF itself ignores such a link.
                    tree.add(transform, topic.endswith("tf_static"), time_ns)
    return tree


def _from_tf(tree: TfTree, camera_frame: str, truth_frame: str) -> Trajectory | None:
    frame = truth_frame or camera_frame
    moving = tree.moving_frames()
    if moving and not set(moving) & set(tree.ancestry(frame)):
        # kitti2bag's odometry form moves `camera_left`, and names the images' frame otherwise.
        if truth_frame or len(moving) > 1 or "cam" not in moving[0]:
            log.warning(
                f"TF moves {', '.join(moving)}, but not {frame!r}; "
                "name the camera's optical frame with --truth-frame"
            )
            return None
        frame = moving[0]
    line = tree.ancestry(frame)
    if not (drivers := [link for link in line if link in moving]):
        return None
    stamps = max((tree.stamps(link) for link in drivers), key=len)
    poses, covered = tree.at(line[-1], frame, stamps)
    if not covered.any():
        return None
    log.info(f"Ground truth: TF from {line[-1]} to {frame}")
    truth = Trajectory.of(stamps, poses)
    truth = Trajectory(truth.stamps_ns[covered], truth.poses[covered])
    extrinsic = tree.latest(frame, camera_frame)
    return truth if extrinsic is None else truth.moved_to(extrinsic)


def _from_topic(
    bag: BagReader, topic: str, tree: TfTree, camera_frame: str, frame: str
) -> Trajectory | None:
    stamps, poses = [], []
    with suppress(InputError):
        for _, time_ns, data in bag.records([topic]):
            message = bag.decode(topic, data)
            frame = frame or getattr(message, "child_frame_id", "")
            with suppress(ValueError):  # A motion capture that has lost its markers.
                poses.append(pose_of(message))
                stamps.append((header_stamp_ns(message), time_ns))
    if not stamps:
        log.warning(f"{topic} holds no valid pose, so it is not used")
        return None
    if not frame:
        frame = tree.robot_frame(camera_frame)
        log.info(
            f"{topic} does not say whose pose it is: taking {frame!r}; "
            "change that with --truth-frame"
        )
    if (extrinsic := tree.latest(frame, camera_frame)) is None:
        log.warning(
            f"{topic} is the pose of {frame!r}, which no TF links to the camera's "
            f"{camera_frame!r}; "
            f"if they have the same axes, pass --truth-frame '{camera_frame}'"
        )
        return None
    log.info(f"Ground truth: {topic}")
    return Trajectory.of(recorded_stamps(stamps), poses).moved_to(extrinsic)
