"""Data sets, bags, videos and rendered scenes, as frames with a camera and ground truth."""
