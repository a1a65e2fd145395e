"""Pyramidal Lucas-Kanade: carries each feature from one image to the next, with its covariance."""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, Integers, Mask
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.tracking.flow import interpolate_flow
from pnec_ros.tracking.lighting import is_probe
from pnec_ros.tracking.patch import (
    CONTRAST,
    FIRST_MISMATCH,
    INVERSE,
    OFFSET_X,
    TEMPLATE_SHAPE,
    Warp,
    align,
    at,
    capture,
    covariance,
    slide,
)
from pnec_ros.tracking.pyramid import Levels, extent

ASSUMED_NOISE = 0.02**2
"""The variance of a normalised intensity, where no residual tells it."""
RESIDUAL_TO_NOISE = 2.0
"""Smoothing makes neighbouring samples share their noise, so a patch knows less than it seems."""
SMALLEST_VARIANCE_PX2 = 0.03**2
LARGEST_VARIANCE_PX2 = 1.0
LARGEST_DEFORMATION = 0.7
STALE_DEFORMATION = 0.2
FRESH_MISMATCH, STALE_MISMATCH, STALE_GROWTH = 0.03, 0.1, 1.6
"""Between the first two, a template is stale once its mismatch has grown by this factor. The
mismatch that it had from the start is noise, which a new template would have too."""
TOLERANCE_PX = 0.07
COARSER_ABOVE_PX, FINER_BELOW_PX = 0.17, 0.05
"""A feature moves to a coarser or a finer level by its standard deviation in that level."""


class KltOptions(NamedTuple):
    """`TrackerSettings`, as kernels take them."""

    pattern: Floats
    warp_parameters: int
    steps: int
    quick_search: bool
    keep_templates: bool
    max_mismatch: float
    scale_by_residual: bool
    coarsest: int
    """The highest level that a feature may live on."""
    ramp_freedom: float
    """For new templates; see `lighting.py`."""


class Features(NamedTuple):
    """One row per slot. A feature keeps its slot for life, so templates are never copied."""

    templates: Floats
    warps: Floats
    """From the template to the latest image. The first two columns are the position."""
    covariances: Floats
    stale: Mask
    """The template is to be taken anew."""
    levels: Integers
    """The pyramid level that the feature is aligned on."""
    flows: Floats
    """How far it has moved in its latest step."""
    ids: Integers

    @classmethod
    def empty(cls, slots: int) -> "Features":
        templates = np.zeros((slots, *TEMPLATE_SHAPE), np.float32)
        return cls(
            templates,
            np.zeros((slots, 6)),
            np.zeros((slots, 2, 2)),
            np.zeros(slots, bool),
            np.zeros(slots, np.int64),
            np.zeros((slots, 2)),
            np.zeros(slots, np.uint64),
        )


class Search(NamedTuple):
    """From one image to another, down the pyramid from level `top` to level `bottom`.

    `track` counts both from each feature's own level.
    """

    host: Levels
    target: Levels
    top: int
    bottom: int
    reshaped: bool = False
    """The features' warps hold a guess at how each patch has changed since the host."""
    guided: bool = False
    """The features that are found already correct the others' predicted flows."""
    every: int = 1
    """Only one in so many is sought."""
    predictable: int = 0
    """So many of the first features are near their prediction, and skip the coarse levels."""


@inlined
def _coarse_to_fine(
    search: Search,
    top: int,
    bottom: int,
    options: KltOptions,
    x: float,
    y: float,
    warp: Warp,
    scratch: Floats,
) -> Warp:
    """Where the host's patch at (x, y) is in the target, by the levels above the bottom."""
    for level in range(top, bottom, -1):
        if options.quick_search:
            warp = slide(
                search.host, search.target, level, options.pattern, x, y, warp, options.steps
            )
        elif _capture(search.host, level, options, x, y, scratch):
            warp = _align(search.target, level, options, scratch, warp)[0]
    return warp


@inlined
def _capture(
    image: Levels, level: int, options: KltOptions, x: float, y: float, template: Floats
) -> bool:
    return capture(
        image, level, options.pattern, x, y, options.warp_parameters, options.ramp_freedom, template
    )


@inlined
def _align(
    image: Levels, level: int, options: KltOptions, template: Floats, warp: Warp
) -> tuple[Warp, float]:
    return align(
        image,
        level,
        options.pattern,
        template,
        warp,
        options.warp_parameters,
        options.steps,
        TOLERANCE_PX,
    )


@inlined
def _deformation(warp: Warp) -> float:
    """How far a warp is from a rigid motion: the largest relative change of a length."""
    _, _, a, b, c, d = warp
    scale = 0.5 * math.sqrt((a + d) ** 2 + (c - b) ** 2)
    return abs(scale - 1.0) + 0.5 * math.sqrt((a - d) ** 2 + (c + b) ** 2)


@inlined
def _well_inside(image: Levels, pattern: Floats, level: int, x: float, y: float) -> bool:
    margin = -pattern[OFFSET_X, 0] * (1 << level)
    width = image[1][0, 1]
    height = image[1][0, 2]
    return bool(margin <= x <= width - 1 - margin and margin <= y <= height - 1 - margin)


@inlined
def _store_covariance(out: Floats, template: Floats, warp: Warp, noise: float, level: int) -> bool:
    """False if the position is too uncertain to be of use."""
    xx, xy, yy = covariance(template, warp, noise)
    area = 1 << 2 * level
    out[0, 0], out[1, 1] = area * (xx + SMALLEST_VARIANCE_PX2), area * (yy + SMALLEST_VARIANCE_PX2)
    out[0, 1] = out[1, 0] = area * xy
    return xx * yy - xy * xy < LARGEST_VARIANCE_PX2**2 and xx + yy < 16 * LARGEST_VARIANCE_PX2


@kernel
def corrected_flows(
    image: Levels, features: Features, slots: Integers, found: Mask, flows: Floats
) -> Floats:
    """The predicted flows, corrected by the prediction errors of nearby features already found."""
    points, lacking = np.empty((len(slots), 2)), np.empty((len(slots), 2))
    known, missing = 0, len(slots)
    for i, slot in enumerate(slots):
        row = known if found[i] else missing - 1
        known, missing = known + found[i], missing - (not found[i])
        for k in range(2):
            points[row, k] = features.warps[slot, k] - found[i] * features.flows[slot, k]
            lacking[row, k] = features.flows[slot, k] - flows[i, k]
    more = interpolate_flow(points[:known], lacking[:known], points[known:], extent(image))
    result, row = flows.copy(), len(more)
    for i in range(len(slots)):
        if not found[i]:
            row -= 1
            result[i, 0], result[i, 1] = flows[i, 0] + more[row, 0], flows[i, 1] + more[row, 1]
    return result


@kernel
def track(
    search: Search,
    options: KltOptions,
    features: Features,
    slots: Integers,
    flows: Floats,
    found: Mask,
) -> float:
    """Seek the features that are not `found` yet, by these flows, and move those that show up.
    Returns the share that is found by now."""
    scratch = np.zeros(TEMPLATE_SHAPE, np.float32)
    shown = 0
    sought = 0
    if search.guided:
        flows = corrected_flows(search.host, features, slots, found, flows)
    for i in range(0, len(slots), search.every):
        if not found[i]:
            slot = slots[i]
            top = 0 if i < search.predictable else search.top
            guess = at(features.warps[slot, 0] + flows[i, 0], features.warps[slot, 1] + flows[i, 1])
            found[i] = _track_one(search, top, options, features, slot, guess, scratch)
        shown, sought = shown + found[i], sought + 1
    return shown / max(sought, 1)


@inlined
def _track_one(
    search: Search,
    top: int,
    options: KltOptions,
    features: Features,
    slot: int,
    guess: Warp,
    scratch: Floats,
) -> bool:
    state, template, own = features.warps[slot], features.templates[slot], features.levels[slot]
    x = state[0]
    y = state[1]
    level = own + search.bottom
    highest = len(search.host[1]) - 1
    if level > highest or not _well_inside(
        search.target, options.pattern, level, guess[0], guess[1]
    ):
        return False
    if search.reshaped:
        guess = guess[0], guess[1], state[2], state[3], state[4], state[5]
    near = _coarse_to_fine(search, min(own + top, highest), level, options, x, y, guess, scratch)
    if level != own:
        template = scratch
        if not _capture(search.host, level, options, x, y, template):
            return False
    elif options.quick_search:
        near = near[0], near[1], state[2], state[3], state[4], state[5]
    warp, residual = _align(search.target, level, options, template, near)
    mismatch = residual / template[INVERSE, CONTRAST]
    deformation = _deformation(warp)
    noise = RESIDUAL_TO_NOISE * residual if options.scale_by_residual else ASSUMED_NOISE
    if not (
        mismatch < options.max_mismatch
        and deformation < LARGEST_DEFORMATION
        and _well_inside(search.target, options.pattern, level, warp[0], warp[1])
        and _store_covariance(features.covariances[slot], template, warp, noise, level)
    ):
        return False
    features.flows[slot, 0], features.flows[slot, 1] = warp[0] - x, warp[1] - y
    for k in range(6):
        state[k] = warp[k]
    C = features.covariances[slot]
    sigma = math.sqrt(math.sqrt(C[0, 0] * C[1, 1] - C[0, 1] ** 2)) / (1 << level)
    wanted = level + (sigma > COARSER_ABOVE_PX) - (sigma < FINER_BELOW_PX)
    if not _well_inside(search.target, options.pattern, wanted + (wanted < 0), warp[0], warp[1]):
        wanted = level
    features.levels[slot] = min(max(wanted, 0), options.coarsest)
    changed = own != level or own != features.levels[slot] or deformation > STALE_DEFORMATION
    features.stale[slot] = changed or _is_worn(template, mismatch) or not options.keep_templates
    return True


@inlined
def _is_worn(template: Floats, mismatch: float) -> bool:
    first = template[INVERSE, FIRST_MISMATCH] = template[INVERSE, FIRST_MISMATCH] or mismatch
    return bool(mismatch > min(max(STALE_GROWTH * first, FRESH_MISMATCH), STALE_MISMATCH))


@kernel
def backward_errors(
    back: Search, options: KltOptions, features: Features, slots: Integers
) -> Floats:
    """How far each feature ends from where it was, in px^2, when it is followed `back`."""
    errors = np.empty(len(slots))
    template = np.zeros(TEMPLATE_SHAPE, np.float32)
    for i, slot in enumerate(slots):
        x, y, level = features.warps[slot, 0], features.warps[slot, 1], features.levels[slot]
        old_x, old_y = x - features.flows[slot, 0], y - features.flows[slot, 1]
        start = at(old_x, old_y) if options.quick_search else at(x, y)
        near = _coarse_to_fine(back, back.top, level, options, x, y, start, template)
        errors[i] = np.inf
        if _capture(back.host, level, options, x, y, template):
            end = _align(back.target, level, options, template, near)[0]
            errors[i] = (end[0] - old_x) ** 2 + (end[1] - old_y) ** 2
    return errors


@kernel
def take_templates(
    image: Levels, options: KltOptions, features: Features, slots: Integers, new: bool
) -> Integers:
    """Take the stale templates from this image, and return the slots that can be tracked."""
    usable, count = np.empty_like(slots), 0
    for slot in slots:
        usable[count] = slot
        count += not (new or features.stale[slot]) or _take_template(
            image, options, features, slot, new
        )
    return usable[:count]


@inlined
def _take_template(
    image: Levels, options: KltOptions, features: Features, slot: int, new: bool
) -> bool:
    state = features.warps[slot]
    x, y = state[0], state[1]
    state[2], state[3], state[4], state[5] = 1.0, 0.0, 0.0, 1.0
    features.stale[slot] = False
    template, level = features.templates[slot], features.levels[slot]
    if not _well_inside(image, options.pattern, level, x, y):
        return False
    freedom = 1.0 if options.scale_by_residual and is_probe(slot) else options.ramp_freedom
    if not capture(image, level, options.pattern, x, y, options.warp_parameters, freedom, template):
        return False
    noise = 0.01 * template[INVERSE, CONTRAST] if options.scale_by_residual else ASSUMED_NOISE
    return not new or _store_covariance(
        features.covariances[slot], template, at(x, y), noise, level
    )
