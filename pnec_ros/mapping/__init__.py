"""The map that bounds the drift: keyframes, loop closure and the graph of their rotations."""
