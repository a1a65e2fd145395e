# What a calibration states beyond the fields of CameraInfo. The node that has read the calibration
# publishes it once, latched: the player, or a tracker with `calib`.

float64 readout_s            # Of a rolling shutter. 0 for a global one, and NaN if unknown.
float64 focal_sigma          # The focal length's relative uncertainty; 0 if it is not stated.
float64[<=9] gyro_rotation   # R_camera_gyro, row by row, or empty if unknown.
float64 gyro_offset_s        # An image's stamp plus this is its time on the gyro's clock, or NaN.
