# What the map knows as a whole, in the axes of Details' map_orientation. It is latched, and sent
# again when it changes, a few times a second at most.

float64[<=9] level_rotation  # R_level_map, row by row: from the map to a frame whose z is up.
                             # Empty until the vertical is known.
float64 tilt_sigma           # rad, of the camera's tilt in that frame.
float64[] directions         # N x 9: for each wing of the building, a matrix whose columns are its
                             # three vanishing directions.
string[] references          # Which of "gravity", "lines" and "known views" hold the orientation.
bool searching               # A map file is loaded, and the camera is not found in it yet.
