"""An IMU's recorded samples: from messages, from log files and from inside a video."""
