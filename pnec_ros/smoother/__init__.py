"""From each frame's tracks to its rotation: the front end, and the sliding-window smoother."""
