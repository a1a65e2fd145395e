"""Kernels that carry features from one image to the next."""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.geometry.arrays import Floats, Integers, Mask
from pnec_ros.geometry.jit import inlined, kernel
from pnec_ros.tracking.patch import (
    CONTRAST,
    INVERSE,
    OFFSET_X,
    TEMPLATE_SHAPE,
    Warp,
    align,
    capture,
    covariance,
    slide,
)
from pnec_ros.tracking.pyramid import Levels

ASSUMED_NOISE = 0.02**2
"""The variance of a normalised intensity, where no residual tells it."""
RESIDUAL_TO_NOISE = 2.0
"""Smoothing makes neighbouring samples share their noise, so a patch knows less than it seems."""
SMALLEST_VARIANCE_PX2 = 0.03**2
LARGEST_VARIANCE_PX2 = 1.0
LARGEST_DEFORMATION = 0.7
STALE_DEFORMATION = 0.2
STALE_MISMATCH = 0.03
"""Past either, a template is taken anew."""
TOLERANCE_PX = 0.04


class Rules(NamedTuple):
    """`TrackerSettings`, as kernels take them."""

    pattern: Floats
    freedoms: int
    steps: int
    quick_search: bool
    keep_templates: bool
    max_mismatch: float
    max_recovered_distance_px2: float
    scale_by_residual: bool


class Features(NamedTuple):
    """One row per slot. A feature keeps its slot for life, so templates are never copied."""

    templates: Floats
    warps: Floats
    """From the template to the latest image. The first two columns are the position."""
    covariances: Floats
    stale: Mask
    """The template is to be taken anew."""

    @classmethod
    def empty(cls, slots: int) -> "Features":
        templates = np.zeros((slots, *TEMPLATE_SHAPE), np.float32)
        return cls(templates, np.zeros((slots, 6)), np.zeros((slots, 2, 2)), np.zeros(slots, bool))


class Search(NamedTuple):
    """From one image to another, down the pyramid from level `top` to level `bottom`."""

    host: Levels
    target: Levels
    top: int
    bottom: int


@inlined
def _approach(
    search: Search, rules: Rules, x: float, y: float, warp: Warp, scratch: Floats
) -> Warp:
    """Where the host's patch at (x, y) is in the target, by the levels above the bottom."""
    for level in range(search.top, search.bottom, -1):
        if rules.quick_search:
            warp = slide(search.host, search.target, level, rules.pattern, x, y, warp, rules.steps)
        elif capture(search.host, level, rules.pattern, x, y, rules.freedoms, scratch):
            warp = _align(search.target, level, rules, scratch, warp)[0]
    return warp


@inlined
def _align(
    image: Levels, level: int, rules: Rules, template: Floats, warp: Warp
) -> tuple[Warp, float]:
    return align(
        image, level, rules.pattern, template, warp, rules.freedoms, rules.steps, TOLERANCE_PX
    )


@inlined
def _returns(
    search: Search, rules: Rules, x: float, y: float, found: Warp, scratch: Floats
) -> bool:
    """The forward-backward check."""
    back = Search(search.target, search.host, search.top, search.bottom)
    start = _at(x, y) if rules.quick_search else _at(found[0], found[1])
    start = _approach(back, rules, found[0], found[1], start, scratch)
    if not capture(
        back.host, back.bottom, rules.pattern, found[0], found[1], rules.freedoms, scratch
    ):
        return False
    end = _align(back.target, back.bottom, rules, scratch, start)[0]
    return (end[0] - x) ** 2 + (end[1] - y) ** 2 < rules.max_recovered_distance_px2


@inlined
def _at(x: float, y: float) -> Warp:
    return x, y, 1.0, 0.0, 0.0, 1.0


@inlined
def _deformation(warp: Warp) -> float:
    """How far a warp is from a rigid motion: the largest relative change of a length."""
    _, _, a, b, c, d = warp
    scale = 0.5 * math.sqrt((a + d) ** 2 + (c - b) ** 2)
    return abs(scale - 1.0) + 0.5 * math.sqrt((a - d) ** 2 + (c + b) ** 2)


@inlined
def _well_inside(image: Levels, pattern: Floats, x: float, y: float) -> bool:
    margin, width, height = -pattern[OFFSET_X, 0], image[1][0, 1], image[1][0, 2]
    return bool(margin <= x <= width - 1 - margin and margin <= y <= height - 1 - margin)


@inlined
def _store_covariance(out: Floats, template: Floats, warp: Warp, noise: float) -> bool:
    """False if the position is too uncertain to be of use."""
    xx, xy, yy = covariance(template, warp, noise)
    out[0, 0], out[1, 1] = xx + SMALLEST_VARIANCE_PX2, yy + SMALLEST_VARIANCE_PX2
    out[0, 1] = out[1, 0] = xy
    return xx * yy - xy * xy < LARGEST_VARIANCE_PX2**2 and xx + yy < 16 * LARGEST_VARIANCE_PX2


@kernel
def follow(
    search: Search, rules: Rules, features: Features, slots: Integers, guesses: Floats
) -> Mask:
    """Move each feature to where it is in the target, and return which ones were found."""
    found = np.empty(len(slots), np.bool_)
    scratch = np.zeros(TEMPLATE_SHAPE, np.float32)
    for i in range(len(slots)):
        found[i] = _follow_one(
            search, rules, features, slots[i], _at(guesses[i, 0], guesses[i, 1]), scratch
        )
    return found


@inlined
def _follow_one(
    search: Search, rules: Rules, features: Features, slot: int, guess: Warp, scratch: Floats
) -> bool:
    state, template, level = features.warps[slot], features.templates[slot], search.bottom
    x, y = state[0], state[1]
    if not _well_inside(search.target, rules.pattern, guess[0], guess[1]):
        return False
    near = _approach(search, rules, x, y, guess, scratch)
    if level:  # The kept template is of the finest level.
        template = scratch
        if not capture(search.host, level, rules.pattern, x, y, rules.freedoms, template):
            return False
    elif rules.quick_search:
        near = near[0], near[1], state[2], state[3], state[4], state[5]
    warp, residual = _align(search.target, level, rules, template, near)
    mismatch, deformation = residual / template[INVERSE, CONTRAST], _deformation(warp)
    noise = (RESIDUAL_TO_NOISE * residual if rules.scale_by_residual else ASSUMED_NOISE) * 4**level
    if not (
        mismatch < rules.max_mismatch
        and deformation < LARGEST_DEFORMATION
        and _well_inside(search.target, rules.pattern, warp[0], warp[1])
        and _store_covariance(features.covariances[slot], template, warp, noise)
    ):
        return False
    if rules.max_recovered_distance_px2 and not _returns(search, rules, x, y, warp, scratch):
        return False
    for k in range(6):
        state[k] = warp[k]
    changed = level > 0 or deformation > STALE_DEFORMATION or mismatch > STALE_MISMATCH
    features.stale[slot] = changed or not rules.keep_templates
    return True


@kernel
def take_templates(
    image: Levels, rules: Rules, features: Features, slots: Integers, new: bool
) -> Mask:
    """Take each feature's template from this image, and return which ones can be tracked."""
    usable = np.zeros(len(slots), np.bool_)
    for i in range(len(slots)):
        usable[i] = _take_template(image, rules, features, slots[i], new)
    return usable


@inlined
def _take_template(image: Levels, rules: Rules, features: Features, slot: int, new: bool) -> bool:
    state = features.warps[slot]
    x, y = state[0], state[1]
    state[2], state[3], state[4], state[5] = 1.0, 0.0, 0.0, 1.0
    features.stale[slot] = False
    template = features.templates[slot]
    if not _well_inside(image, rules.pattern, x, y):
        return False
    if not capture(image, 0, rules.pattern, x, y, rules.freedoms, template):
        return False
    noise = 0.01 * template[INVERSE, CONTRAST] if rules.scale_by_residual else ASSUMED_NOISE
    return not new or _store_covariance(features.covariances[slot], template, _at(x, y), noise)
