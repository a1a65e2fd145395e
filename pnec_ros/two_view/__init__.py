"""The paper's two-view solvers, which keep no state: NEC, PNEC and RANSAC.

Everywhere, x_host = R x_target + t.
"""
