image_width: 640
image_height: 480
camera_name: camera
camera_matrix:
  rows: 3
  cols: 3
  data: [520.0797193904655, 0.0, 319.5, 0.0, 520.0797193904655, 239.5, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [0.0, 0.0, 0.0, 0.0, 0.0]
rectification_matrix:
  rows: 3
  cols: 3
  data: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
projection_matrix:
  rows: 3
  cols: 4
  data: [520.0797193904655, 0.0, 319.5, 0.0, 0.0, 520.0797193904655, 239.5, 0.0, 0.0,
    0.0, 1.0, 0.0]
focal_sigma: 0.006285151034483075
readout_s: 0.0
R_camera_gyro:
  rows: 3
  cols: 3
  data: [-0.3620088405715207, -0.8070264268551222, 0.46653825749397665, 0.33999777217638383,
    -0.5803169796880441, -0.740022782082309, 0.8679580141131006, -0.10927282115512424,
    0.48446706419904423]
gyro_offset_s: 0.03690657229198723
