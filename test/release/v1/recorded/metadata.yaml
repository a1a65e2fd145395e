rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 1100000000
  files:
  - duration:
      nanoseconds: 1100000000
    message_count: 24
    path: recorded.db3
    starting_time:
      nanoseconds_since_epoch: 1317042272351950336
  message_count: 24
  relative_file_paths:
  - recorded.db3
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1317042272351950336
  storage_identifier: sqlite3
  topics_with_message_count:
  - message_count: 12
    topic_metadata:
      name: /pnec/tracks
      offered_qos_profiles: ''
      serialization_format: cdr
      type: pnec_ros/msg/Tracks
      type_description_hash: 
        RIHS01_432211450231b3e96fb85faab337e5679a71427337193ce34f16c966dbf1b6b1
  - message_count: 12
    topic_metadata:
      name: /pnec/relative_rotation
      offered_qos_profiles: ''
      serialization_format: cdr
      type: pnec_ros/msg/RelativeRotation
      type_description_hash: 
        RIHS01_02d2e6ac2af4ed84c9ff1e3fef8b98b96fd31c6379303a025b78a6e3ff8f3783
  version: 8
