# One image's features, as parallel arrays. A message stands alone: match features by id, within
# one epoch. The header has the image's stamp and its optical frame.
std_msgs/Header header

uint64 epoch                   # Changes whenever ids start afresh.
uint64 sequence                # Counts the tracker's messages, so that a lost one shows.
uint64 dropped_images          # That the tracker has skipped since it started.
float32 tracker_ms             # Spent on this image.

uint64[] ids                   # N
float32[] pixels               # N x 2: x, y
float32[] pixel_covariances    # N x 2 x 2, px^2
float32[] bearings             # N x 3: unit vectors; x is right, y down, z forward
float32[] bearing_covariances  # N x 3 x 3, rad^2
