"""A sequence of tracks to an orientation. The host is always the earlier frame."""
