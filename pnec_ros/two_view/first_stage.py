"""The PNEC's first stage: alternate between the rotation, the direction and the weights."""

import math
from functools import cache

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel, runtime
from pnec_ros.geometry.vectors import (
    IDENTITY,
    ZEROS,
    Matrix,
    Vector,
    add,
    add_diagonal,
    add_outer,
    add_scaled,
    cross,
    dot,
    product,
    smallest_eigenvector,
    times,
    transposed,
)
from pnec_ros.two_view.matches import HOST, TARGET, Matches, bearing, covariance, rays
from pnec_ros.two_view.nec import minimise_eigenvalue
from pnec_ros.two_view.normal_equations import MAX_STEPS

Quotients = Floats
"""(9, N): the energy for a fixed R is sum (t . n)^2 / (t^T B t). A column is n, then B's upper
triangle."""


@cache
def fibonacci_lattice(count: int) -> Floats:
    """Evenly spread unit vectors, (3, count)."""
    k = np.arange(count)
    y, longitude = 1 - 2 * k / max(count - 1, 1), k * math.pi * (3 - math.sqrt(5))
    radius = np.sqrt(1 - y * y)
    return np.array([radius * np.cos(longitude), y, radius * np.sin(longitude)])


@inlined
def _sandwich(f: Vector, R: Matrix, S: Matrix) -> Matrix:
    """[f]x R S R^T [f]x^T"""
    A = product((cross(IDENTITY[0], f), cross(IDENTITY[1], f), cross(IDENTITY[2], f)), R)
    return product(product(A, S), transposed(A))


@kernel
def make_quotients(matches: Matches, R: Matrix, regularisation: float) -> Quotients:
    quotients = np.empty((9, matches.shape[1]))
    for i in range(matches.shape[1]):
        f, g = rays(matches, i, R)
        P = _sandwich(f, R, covariance(matches, TARGET, i))
        Q = _sandwich(g, IDENTITY, covariance(matches, HOST, i))
        B = add_diagonal((add(P[0], Q[0]), add(P[1], Q[1]), add(P[2], Q[2])), regularisation)
        quotients[0, i], quotients[1, i], quotients[2, i] = cross(f, g)
        quotients[3, i], quotients[4, i], quotients[5, i] = B[0]
        quotients[6, i], quotients[7, i], quotients[8, i] = B[1][1], B[1][2], B[2][2]
    return quotients


@inlined
def _quotient(quotients: Quotients, i: int, t: Vector) -> tuple[float, float]:
    """(t . n)^2 and 1 / (t^T B t). Rounding must not make the variance negative."""
    variance = abs(dot(t, times(covariance(quotients, 0, i), t))) + 1e-100
    return dot(t, bearing(quotients, 0, i)) ** 2, 1.0 / variance


@inlined
def _energy(quotients: Quotients, weights: Floats, t: Vector) -> float:
    energy = 0.0
    for i in range(len(weights)):
        squared, information = _quotient(quotients, i, t)
        energy += weights[i] * squared * information
    return energy


@kernel
def search_lattice(quotients: Quotients, weights: Floats, t: Vector, lattice: Floats) -> Vector:
    """The direction of least energy among the lattice's and `t`."""
    energies = np.zeros(lattice.shape[1])
    for i in range(len(weights)):
        n = bearing(quotients, 0, i)
        B = covariance(quotients, 0, i)
        weight = weights[i]
        for k in range(len(energies)):
            s = bearing(lattice, 0, k)
            energies[k] += weight * dot(s, n) ** 2 / (abs(dot(s, times(B, s))) + 1e-100)
    least = _energy(quotients, weights, t)
    for k in range(len(energies)):
        if energies[k] < least:
            t, least = bearing(lattice, 0, k), energies[k]
    return t


@kernel
def self_consistent_field(
    quotients: Quotients, weights: Floats, t: Vector, steps: int, tolerance: float
) -> tuple[Vector, float]:
    """Iterate t <- the smallest eigenvector of E(t). It need not descend, so keep the best."""
    best, least, previous = t, math.inf, math.inf
    for _ in range(steps + 1):
        E, energy = ZEROS, 0.0
        for i in range(len(weights)):
            n = bearing(quotients, 0, i)
            B = covariance(quotients, 0, i)
            squared, information = _quotient(quotients, i, t)
            term = weights[i] * squared * information
            E = add_outer(E, weights[i] * information, n, n)
            s = -term * information
            E = add_scaled(E[0], s, B[0]), add_scaled(E[1], s, B[1]), add_scaled(E[2], s, B[2])
            energy += term
        if energy < least:
            best, least = t, energy
        if not abs(previous - energy) > tolerance * energy:
            break
        t = smallest_eigenvector(add_diagonal(E, 0.0))
        previous = energy
    return best, least


@kernel
def alternate(
    matches: Matches,
    inliers: Floats,
    R: Matrix,
    regularisation: float,
    rounds: int,
    scf_steps: int,
    lattice: Floats,
    lattice_rounds: int,
    tolerance: float,
) -> tuple[Matrix, Vector]:
    """The loop of the paper's Algorithm 1. It ends early once the energy has settled."""
    weights = inliers.copy()
    previous = math.inf
    t = IDENTITY[2]
    for done in range(rounds):
        R, t = minimise_eigenvalue(matches, weights, R, runtime(MAX_STEPS), tolerance)
        quotients = make_quotients(matches, R, regularisation)
        if done < lattice_rounds:
            t = search_lattice(quotients, inliers, t, lattice)
        t, energy = self_consistent_field(quotients, inliers, t, scf_steps, tolerance)
        if not abs(previous - energy) > tolerance * energy:
            break
        _reweight(quotients, inliers, t, weights)
        previous = energy
    return R, t


@inlined
def _reweight(quotients: Quotients, inliers: Floats, t: Vector, weights: Floats) -> None:
    for i in range(len(weights)):
        weights[i] = inliers[i] * _quotient(quotients, i, t)[1]
