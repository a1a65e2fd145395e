"""Synthetic data with exact truth: the renderer, and the paper's experiments."""
