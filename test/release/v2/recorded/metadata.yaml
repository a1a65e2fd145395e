rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 433333332
  files:
  - duration:
      nanoseconds: 433333332
    message_count: 47
    path: recorded.db3
    starting_time:
      nanoseconds_since_epoch: 1317042272351950336
  message_count: 47
  relative_file_paths:
  - recorded.db3
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1317042272351950336
  storage_identifier: sqlite3
  topics_with_message_count:
  - message_count: 5
    topic_metadata:
      name: /pnec/snapshot
      offered_qos_profiles: ''
      serialization_format: cdr
      type: pnec_ros/msg/Snapshot
      type_description_hash: 
        RIHS01_28d0a72d9b124fa8b397f99ee6627539dd6d9504b61ecef3ba3bfa8319ba18b8
  - message_count: 14
    topic_metadata:
      name: /pnec/tracks
      offered_qos_profiles: ''
      serialization_format: cdr
      type: pnec_ros/msg/Tracks
      type_description_hash: 
        RIHS01_432211450231b3e96fb85faab337e5679a71427337193ce34f16c966dbf1b6b1
  - message_count: 14
    topic_metadata:
      name: /pnec/details
      offered_qos_profiles: ''
      serialization_format: cdr
      type: pnec_ros/msg/Details
      type_description_hash: 
        RIHS01_d05ddd1ee2d1dfc6e9eed1dcff0d9457f09104a050a2e6d57c476e11417cf473
  - message_count: 14
    topic_metadata:
      name: /pnec/relative_rotation
      offered_qos_profiles: ''
      serialization_format: cdr
      type: pnec_ros/msg/RelativeRotation
      type_description_hash: 
        RIHS01_02d2e6ac2af4ed84c9ff1e3fef8b98b96fd31c6379303a025b78a6e3ff8f3783
  version: 8
