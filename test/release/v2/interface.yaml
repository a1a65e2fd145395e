library:
  Camera:
  - [width, POSITIONAL_OR_KEYWORD, required]
  - [height, POSITIONAL_OR_KEYWORD, required]
  - [fx, POSITIONAL_OR_KEYWORD, required]
  - [fy, POSITIONAL_OR_KEYWORD, required]
  - [cx, POSITIONAL_OR_KEYWORD, required]
  - [cy, POSITIONAL_OR_KEYWORD, required]
  - [model, POSITIONAL_OR_KEYWORD, '''plumb_bob''']
  - [distortion, POSITIONAL_OR_KEYWORD, ()]
  - [readout_s, POSITIONAL_OR_KEYWORD, None]
  - [focal_sigma, POSITIONAL_OR_KEYWORD, '0.0']
  - [skew, POSITIONAL_OR_KEYWORD, '0.0']
  Camera.from_opencv:
  - [K, POSITIONAL_OR_KEYWORD, required]
  - [D, POSITIONAL_OR_KEYWORD, required]
  - [width, POSITIONAL_OR_KEYWORD, required]
  - [height, POSITIONAL_OR_KEYWORD, required]
  - [model, POSITIONAL_OR_KEYWORD, None]
  - [readout_s, POSITIONAL_OR_KEYWORD, None]
  Camera.equirectangular:
  - [width, POSITIONAL_OR_KEYWORD, required]
  - [height, POSITIONAL_OR_KEYWORD, required]
  Camera.K: []
  Camera.D: []
  Camera.unproject:
  - [self, POSITIONAL_OR_KEYWORD, required]
  - [pixels, POSITIONAL_OR_KEYWORD, required]
  Camera.project:
  - [self, POSITIONAL_OR_KEYWORD, required]
  - [bearings, POSITIONAL_OR_KEYWORD, required]
  Config:
  - [tracker, POSITIONAL_OR_KEYWORD, <factory>]
  - [estimator, POSITIONAL_OR_KEYWORD, <factory>]
  Estimate:
  - [stamp_ns, POSITIONAL_OR_KEYWORD, required]
  - [host_stamp_ns, POSITIONAL_OR_KEYWORD, required]
  - [status, POSITIONAL_OR_KEYWORD, required]
  - [R_world_camera, POSITIONAL_OR_KEYWORD, required]
  - [pose_covariance, POSITIONAL_OR_KEYWORD, required]
  - [R_host_target, POSITIONAL_OR_KEYWORD, required]
  - [covariance, POSITIONAL_OR_KEYWORD, required]
  - [direction, POSITIONAL_OR_KEYWORD, required]
  - [tracks, POSITIONAL_OR_KEYWORD, required]
  - [inliers, POSITIONAL_OR_KEYWORD, required]
  - [tracker_ms, POSITIONAL_OR_KEYWORD, required]
  - [estimator_ms, POSITIONAL_OR_KEYWORD, required]
  - [reason, POSITIONAL_OR_KEYWORD, '''''']
  - [R_map_camera, POSITIONAL_OR_KEYWORD, <factory>]
  - [map_covariance, POSITIONAL_OR_KEYWORD, <factory>]
  - [recognised_stamp_ns, POSITIONAL_OR_KEYWORD, None]
  - [gyro, POSITIONAL_OR_KEYWORD, None]
  EstimatorSettings:
  - [method, POSITIONAL_OR_KEYWORD, '''pnec''']
  - [first_stage, POSITIONAL_OR_KEYWORD, '''cold''']
  - [alternations, POSITIONAL_OR_KEYWORD, '10']
  - [scf_iterations, POSITIONAL_OR_KEYWORD, '10']
  - [lattice_points, POSITIONAL_OR_KEYWORD, '500']
  - [lattice_rounds, POSITIONAL_OR_KEYWORD, '1']
  - [regularisation, POSITIONAL_OR_KEYWORD, 1e-13]
  - [ransac_iterations, POSITIONAL_OR_KEYWORD, '400']
  - [ransac_sample_size, POSITIONAL_OR_KEYWORD, '6']
  - [ransac_threshold, POSITIONAL_OR_KEYWORD, '0.0']
  - [compare_twins, POSITIONAL_OR_KEYWORD, 'True']
  - [robust_loss, POSITIONAL_OR_KEYWORD, 'True']
  - [reselect_inliers, POSITIONAL_OR_KEYWORD, 'True']
  - [rotation_only_model, POSITIONAL_OR_KEYWORD, 'True']
  - [window, POSITIONAL_OR_KEYWORD, '8']
  - [min_inliers, POSITIONAL_OR_KEYWORD, '15']
  - [max_sigma_deg, POSITIONAL_OR_KEYWORD, '0.5']
  - [max_gap_s, POSITIONAL_OR_KEYWORD, '1.5']
  - [seed, POSITIONAL_OR_KEYWORD, '0']
  - [readout_s, POSITIONAL_OR_KEYWORD, '''auto''']
  RelativePose:
  - [R, POSITIONAL_OR_KEYWORD, required]
  - [t, POSITIONAL_OR_KEYWORD, required]
  - [inliers, POSITIONAL_OR_KEYWORD, required]
  - [covariance, POSITIONAL_OR_KEYWORD, required]
  - [rotation_only, POSITIONAL_OR_KEYWORD, required]
  RotationOdometry:
  - [camera, POSITIONAL_OR_KEYWORD, required]
  - [config, POSITIONAL_OR_KEYWORD, '''default''']
  - [mask, POSITIONAL_OR_KEYWORD, None]
  - [R_camera_gyro, KEYWORD_ONLY, None]
  RotationOdometry.add_gyro:
  - [self, POSITIONAL_OR_KEYWORD, required]
  - [stamp_ns, POSITIONAL_OR_KEYWORD, required]
  - [rate, POSITIONAL_OR_KEYWORD, required]
  RotationOdometry.process:
  - [self, POSITIONAL_OR_KEYWORD, required]
  - [gray, POSITIONAL_OR_KEYWORD, required]
  - [stamp_ns, POSITIONAL_OR_KEYWORD, required]
  RotationOdometry.reset:
  - [self, POSITIONAL_OR_KEYWORD, required]
  Status:
  - [OK, ok]
  - [ROTATION_ONLY, rotation_only]
  - [INITIALIZING, initializing]
  - [LOST, lost]
  - [GYRO_ONLY, gyro_only]
  Status.good: []
  TrackerSettings:
  - [cell_px, POSITIONAL_OR_KEYWORD, '30']
  - [corner_threshold, POSITIONAL_OR_KEYWORD, '4']
  - [pyramid_levels, POSITIONAL_OR_KEYWORD, '4']
  - [pattern, POSITIONAL_OR_KEYWORD, '''square64''']
  - [warp, POSITIONAL_OR_KEYWORD, '''affine''']
  - [max_iterations, POSITIONAL_OR_KEYWORD, '6']
  - [predict_motion, POSITIONAL_OR_KEYWORD, 'True']
  - [keep_templates, POSITIONAL_OR_KEYWORD, 'True']
  - [max_mismatch, POSITIONAL_OR_KEYWORD, '0.15']
  - [max_recovered_distance_px2, POSITIONAL_OR_KEYWORD, '0.0']
  - [scale_by_residual, POSITIONAL_OR_KEYWORD, 'True']
  - [max_gap_s, POSITIONAL_OR_KEYWORD, '1.5']
  - [snapshot_every, POSITIONAL_OR_KEYWORD, '12']
  estimate_relative_pose:
  - [f_host, POSITIONAL_OR_KEYWORD, required]
  - [f_target, POSITIONAL_OR_KEYWORD, required]
  - [cov_target, POSITIONAL_OR_KEYWORD, required]
  - [R0, POSITIONAL_OR_KEYWORD, None]
  - [method, POSITIONAL_OR_KEYWORD, None]
  - [ransac, POSITIONAL_OR_KEYWORD, 'True']
  - [cov_host, KEYWORD_ONLY, None]
  - [settings, KEYWORD_ONLY, EstimatorSettings]
  load_config:
  - [file, POSITIONAL_OR_KEYWORD, required]
commands:
  run: [--calib, --camera, --config, --fps, --imu, --mask, --method, --output, --rectified, --start, --stop,
    --stride, --topic, --truth, --truth-format, --truth-frame, --video, -o, source]
  calibrate: [--calib, --camera, --fps, --imu, --mask, --output, --rectified, --start, --stop, --stride,
    --topic, --truth, --truth-format, --truth-frame, -o, source]
  convert: [--calib, --camera, --fps, --imu, --mask, --rectified, --start, --stop, --stride, --topic,
    --truth, --truth-format, --truth-frame, bag, source]
  evaluate: [--times, --truth-format, estimate, reference]
  simulate: [--baselines, --no-baselines, --only, --output, --problems, --seed, -o]
nodes:
  player: [hears /pnec/relative_rotation pnec_ros/msg/RelativeRotation, parameter bag of type 4, parameter
      calib of type 4, parameter camera of type 2, parameter fps of type 3, parameter imu of type 4, parameter
      mask of type 4, parameter rate of type 3, parameter rectified of type 4, parameter start of type
      2, parameter stop of type 2, parameter stride of type 2, parameter topic of type 4, parameter truth
      of type 4, parameter truth_format of type 4, parameter truth_frame of type 4, parameter use_sim_time
      of type 1, publishes /camera_info sensor_msgs/msg/CameraInfo, publishes /clock rosgraph_msgs/msg/Clock,
    publishes /image sensor_msgs/msg/Image, publishes /pnec/ground_truth/odometry nav_msgs/msg/Odometry,
    publishes /pnec/playback std_msgs/msg/String]
  tracker: [hears /camera_info sensor_msgs/msg/CameraInfo, hears /image sensor_msgs/msg/Image, parameter
      calib of type 4, parameter camera of type 2, parameter cell_px of type 2, parameter config of type
      4, parameter corner_threshold of type 2, parameter keep_templates of type 1, parameter label of
      type 4, parameter lossless of type 1, parameter mask of type 4, parameter max_gap_s of type 3, parameter
      max_iterations of type 2, parameter max_mismatch of type 3, parameter max_recovered_distance_px2
      of type 3, parameter pattern of type 4, parameter predict_motion of type 1, parameter pyramid_levels
      of type 2, parameter rectified of type 4, parameter reliability of type 4, parameter scale_by_residual
      of type 1, parameter snapshot_every of type 2, parameter transport of type 4, parameter use_sim_time
      of type 1, parameter warp of type 4, publishes /diagnostics diagnostic_msgs/msg/DiagnosticArray,
    publishes /pnec/snapshot pnec_ros/msg/Snapshot, publishes /pnec/tracks pnec_ros/msg/Tracks, publishes
      /pnec/tracks_image sensor_msgs/msg/Image]
  estimator: [hears /pnec/snapshot pnec_ros/msg/Snapshot, hears /pnec/tracks pnec_ros/msg/Tracks, parameter
      alternations of type 2, parameter base_frame of type 4, parameter child_frame of type 4, parameter
      compare_twins of type 1, parameter config of type 4, parameter first_stage of type 4, parameter
      imu of type 4, parameter imu_wait_s of type 3, parameter invert_tf of type 1, parameter lattice_points
      of type 2, parameter lattice_rounds of type 2, parameter lossless of type 1, parameter max_gap_s
      of type 3, parameter max_sigma_deg of type 3, parameter method of type 4, parameter min_inliers
      of type 2, parameter odom_frame of type 4, parameter publish_tf of type 1, parameter ransac_iterations
      of type 2, parameter ransac_sample_size of type 2, parameter ransac_threshold of type 3, parameter
      readout_s of type 4, parameter regularisation of type 3, parameter reselect_inliers of type 1, parameter
      robust_loss of type 1, parameter rotation_only_model of type 1, parameter scf_iterations of type
      2, parameter seed of type 2, parameter use_sim_time of type 1, parameter window of type 2, publishes
      /diagnostics diagnostic_msgs/msg/DiagnosticArray, publishes /pnec/details pnec_ros/msg/Details,
    publishes /pnec/keyframes geometry_msgs/msg/PoseArray, publishes /pnec/map_pose geometry_msgs/msg/PoseWithCovarianceStamped,
    publishes /pnec/pose geometry_msgs/msg/PoseWithCovarianceStamped, publishes /pnec/relative_rotation
      pnec_ros/msg/RelativeRotation, publishes /pnec/twist geometry_msgs/msg/TwistWithCovarianceStamped,
    publishes /tf tf2_msgs/msg/TFMessage, serves /pnec/reset std_srvs/srv/Trigger]
  recorder: [hears /pnec/details pnec_ros/msg/Details, hears /pnec/ground_truth/odometry nav_msgs/msg/Odometry,
    hears /pnec/playback std_msgs/msg/String, hears /pnec/relative_rotation pnec_ros/msg/RelativeRotation,
    hears /pnec/snapshot pnec_ros/msg/Snapshot, hears /pnec/tracks_image sensor_msgs/msg/Image, hears
      /tf tf2_msgs/msg/TFMessage, hears /tf_static tf2_msgs/msg/TFMessage, parameter config of type 4,
    parameter lossless of type 1, parameter output of type 4, parameter reference of type 4, parameter
      reference_frame of type 4, parameter reference_tf_parent of type 4, parameter use_sim_time of type
      1, publishes /pnec/ground_truth/path nav_msgs/msg/Path, publishes /pnec/path nav_msgs/msg/Path,
    publishes /pnec/rpe std_msgs/msg/Float64, publishes /pnec/rpe_marker visualization_msgs/msg/Marker,
    publishes /tf tf2_msgs/msg/TFMessage]
launch:
  kitti: {calib: '', camera: '-1', rectified: auto, mask: '', topic: '', start: '0', stop: '0', stride: '1',
    fps: '10.0', truth: '', truth_format: auto, truth_frame: '', imu: '', bag: 'rendered:drive', rate: '1.0',
    config: default, output: '', rviz: auto}
  pnec: {image: image, camera_info: '', namespace: '', nodes: 'tracker,estimator', use_sim_time: 'false',
    rviz: 'false', config: default, calib: '', camera: '-1', rectified: auto, mask: '', reliability: auto,
    transport: auto, label: '', base_frame: '', odom_frame: '', child_frame: '', publish_tf: 'true', invert_tf: 'false',
    imu: '', imu_wait_s: '0.05', output: '', reference: pnec/ground_truth/odometry, reference_frame: '',
    reference_tf_parent: ''}
messages:
  Tracks: [std_msgs/Header header, uint64 epoch, uint64 sequence, uint64 dropped_images, float32 tracker_ms,
    'uint64[] ids', 'float32[] pixels', 'float32[] pixel_covariances', 'float32[] bearings', 'float32[]
      bearing_covariances']
  RelativeRotation: [uint8 OK=0, uint8 ROTATION_ONLY=1, uint8 INITIALIZING=2, uint8 LOST=3, uint8 GYRO_ONLY=4,
    std_msgs/Header header, builtin_interfaces/Time host_stamp, uint8 status, geometry_msgs/Quaternion
      rotation, 'float64[9] covariance', geometry_msgs/Vector3 direction, geometry_msgs/Quaternion orientation,
    uint32 tracks, uint32 inliers, float32 tracker_ms, float32 estimator_ms]
  Snapshot: [std_msgs/Header header, uint64 epoch, uint32 width, uint32 height, 'float64[5] intrinsics',
    string distortion_model, 'float64[] distortion', float64 readout_s, float64 focal_sigma, 'uint8[]
      picture']
  Details: [std_msgs/Header header, 'float64[9] pose_covariance', string reason, geometry_msgs/Quaternion
      map_orientation, 'float64[9] map_covariance', 'int64[<=1] recognised_stamp_ns', 'int64[] keyframe_stamps_ns',
    'float64[] keyframe_orientations', 'float64[] gyro']
modules: [pnec_ros.cli, pnec_ros.warm_up, pnec_ros.nodes.player, pnec_ros.nodes.tracker, pnec_ros.nodes.estimator,
  pnec_ros.nodes.recorder, pnec_ros.nodes.all_in_one]
