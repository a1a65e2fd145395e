"""A ray caster for textured rectangles, for any camera model."""

import math

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.jit import inlined, kernel, runtime
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.vectors import Vector, add_scaled, cross, dot, scaled, unit
from pnec_ros.simulation.renderer.textures import LEVELS, SIZE

# The columns of a rectangle: a corner, two edges, then its looks.
CORNER, ACROSS, DOWN = 0, 3, 6
TEXTURE, REPEATS_ACROSS, REPEATS_DOWN, SHADE, ROUND = range(9, 14)
TILE = 16
EDGE_SAMPLES = 13
SKY = -1


class Renderer:
    def __init__(self, camera: Camera, textures: Floats) -> None:
        rows, columns = np.mgrid[: camera.height, : camera.width]
        rays = camera.unproject(np.column_stack((columns.ravel(), rows.ravel())))
        self._rays = rays.reshape(camera.height, camera.width, 3)
        self._textures = textures

    def render(self, rectangles: Floats, R_world_camera: Floats, position: Floats) -> Floats:
        """Gray levels as the lens passes them on, before the sensor's noise.

        The pose is one for the image, or one for each row.
        """
        if position.ndim == 1:
            image = self._cast(self._rays, rectangles, R_world_camera, position)
        else:  # Each row has its own turn, and each band of rows its own place.
            rays = self._rays @ R_world_camera.transpose(0, 2, 1)
            bands = np.array_split(np.arange(len(rays)), max(len(rays) // TILE, 1))
            image = np.vstack(
                [self._cast(rays[b], rectangles, np.eye(3), position[b].mean(0)) for b in bands]
            )
        return np.asarray(cv2.GaussianBlur(image, (5, 5), 0.6), np.float64)

    def _cast(self, rays: Floats, rectangles: Floats, R: Floats, position: Floats) -> Floats:
        seen = rectangles.copy()
        seen[:, :3] -= position
        seen[:, :9] = (seen[:, :9].reshape(-1, 3) @ R).reshape(-1, 9)
        x, y, z = -R[1]
        return _cast(rays, seen, _planes(seen), self._textures, (x, y, z))


def _planes(rectangles: Floats) -> Floats:
    """Per rectangle, four vectors n, a, b, c: the ray r meets it at the distance 1 / (n . r),
    and at (a . r, b . r) times that distance. It lies in the sphere about c with the last column
    as its radius.
    """
    corner, across, down = (rectangles[:, k : k + 3] for k in (CORNER, ACROSS, DOWN))
    normal = np.cross(across, down)
    volume = np.sum(corner * normal, axis=1, keepdims=True) + 1e-30
    duals = np.hstack((normal, np.cross(down, corner), np.cross(corner, across))) / volume
    radius = np.linalg.norm(across + down, axis=1) / 2
    return np.column_stack((duals, corner + (across + down) / 2, radius))


@inlined
def _vector(table: Floats, row: int, column: int) -> Vector:
    return table[row, column], table[row, column + 1], table[row, column + 2]


@inlined
def _texel(texture: Floats, level: int, u: float, v: float) -> float:
    side = SIZE >> level
    start = (SIZE * SIZE - side * side) * 4 // 3
    x, y = u * side - 0.5, v * side - 0.5
    column, row = int(np.floor(x)), int(np.floor(y))
    left, right = column & (side - 1), (column + 1) & (side - 1)
    upper, lower = start + (row & (side - 1)) * side, start + ((row + 1) & (side - 1)) * side
    top = texture[upper + left] + (x - column) * (texture[upper + right] - texture[upper + left])
    bottom = texture[lower + left] + (x - column) * (texture[lower + right] - texture[lower + left])
    return float(top + (y - row) * (bottom - top))


@inlined
def _coordinates(planes: Floats, k: int, ray: Vector) -> tuple[float, float]:
    distance = 1.0 / dot(_vector(planes, k, 0), ray)
    return dot(_vector(planes, k, 3), ray) * distance, dot(_vector(planes, k, 6), ray) * distance


@inlined
def _nearest(
    ray: Vector, candidates: Integers, rectangles: Floats, planes: Floats, textures: Floats
) -> int:
    hit, nearest = SKY, 0.0
    for k in candidates:
        inverse_depth = dot(_vector(planes, k, 0), ray)
        if inverse_depth <= nearest or not 0.0 <= dot(_vector(planes, k, 3), ray) <= inverse_depth:
            continue
        if not 0.0 <= dot(_vector(planes, k, 6), ray) <= inverse_depth:
            continue
        if rectangles[k, ROUND]:  # A tree's crown: a disc that its own texture frays.
            u, v = _coordinates(planes, k, ray)
            fray = _texel(textures[int(rectangles[k, TEXTURE])], runtime(2), u + 0.37 * k, v)
            if (u - 0.5) ** 2 + (v - 0.5) ** 2 > 0.09 + 0.001 * fray:
                continue
        hit, nearest = k, inverse_depth
    return hit


@inlined
def _shade(
    ray: Vector,
    k: int,
    pixel_rad: float,
    rectangles: Floats,
    planes: Floats,
    textures: Floats,
    up: Vector,
) -> float:
    """The texture, averaged over the pixel's footprint, which is long at a grazing angle."""
    if k == SKY:
        return 235.0 - 70.0 * max(dot(ray, up), 0.0)
    normal = _vector(planes, k, 0)
    distance = 1.0 / dot(normal, ray)
    cosine = dot(unit(normal), ray)
    edge = _vector(rectangles, k, ACROSS)
    texels_per_m = SIZE * rectangles[k, REPEATS_ACROSS] / math.sqrt(dot(edge, edge))
    taps = min(int(1.0 / cosine + 0.5), 6)
    footprint = distance * pixel_rad * texels_per_m * max(1.0, 1.0 / (cosine * taps))
    level = min(max(np.log2(footprint), 0.0), LEVELS - 1.001)
    tilt = cross(ray, cross(normal, ray))
    tilt = scaled(pixel_rad / math.sqrt(dot(tilt, tilt) + 1e-30), tilt)
    texture, total = textures[int(rectangles[k, TEXTURE])], 0.0
    for tap in range(taps):
        u, v = _coordinates(planes, k, add_scaled(ray, (tap + 0.5) / taps - 0.5, tilt))
        u, v = u * rectangles[k, REPEATS_ACROSS], v * rectangles[k, REPEATS_DOWN]
        fine, coarse = _texel(texture, int(level), u, v), _texel(texture, int(level) + 1, u, v)
        total += fine + (level - int(level)) * (coarse - fine)
    haze = min(distance / 900.0, 0.6)
    return float(total / taps * rectangles[k, SHADE] * (1.0 - haze) + 225.0 * haze)


@inlined
def _cull(axis: Vector, reach: float, planes: Floats, candidates: Integers) -> int:
    """List the rectangles that may come within the angle `reach` of `axis`, and count them."""
    count = 0
    for k in range(len(planes)):
        centre = _vector(planes, k, 9)
        along, distance2 = dot(centre, axis), dot(centre, centre)
        radius = planes[k, 12] + reach * math.sqrt(distance2)
        if distance2 - max(along, 0.0) ** 2 > radius * radius:
            continue
        n, a, b = _vector(planes, k, 0), _vector(planes, k, 3), _vector(planes, k, 6)
        visible = True
        for side in (a, b, add_scaled(n, -1.0, a), add_scaled(n, -1.0, b)):
            visible &= dot(side, axis) > -reach * math.sqrt(dot(side, side))
        candidates[count] = k
        count += visible
    return count


@inlined
def _pixel(rays: Floats, y: int, x: int) -> tuple[Vector, Vector, Vector]:
    """A pixel's ray, and the steps to its neighbours' on the right and below."""
    row, column = min(y, rays.shape[0] - 2), min(x, rays.shape[1] - 2)
    right = add_scaled(_vector(rays[y], column + 1, 0), -1.0, _vector(rays[y], column, 0))
    below = add_scaled(_vector(rays[row + 1], x, 0), -1.0, _vector(rays[row], x, 0))
    return _vector(rays[y], x, 0), right, below


@kernel
def _cast(rays: Floats, rectangles: Floats, planes: Floats, textures: Floats, up: Vector) -> Floats:
    image = np.zeros(rays.shape[:2], np.float32)
    candidates, hits = np.empty(len(planes) + 1, np.int64), np.empty((TILE + 1, TILE + 1), np.int64)
    for top in range(0, rays.shape[0], TILE):
        for left in range(0, rays.shape[1], TILE):
            _cast_tile(top, left, rays, rectangles, planes, textures, up, candidates, hits, image)
    return image


@inlined
def _cast_tile(
    top: int,
    left: int,
    rays: Floats,
    rectangles: Floats,
    planes: Floats,
    textures: Floats,
    up: Vector,
    candidates: Integers,
    hits: Integers,
    image: Floats,
) -> None:
    rows, columns = min(TILE, rays.shape[0] - top), min(TILE, rays.shape[1] - left)
    axis, right, below = _pixel(rays, top + rows // 2, left + columns // 2)
    pixel_rad = math.sqrt(max(dot(right, right), dot(below, below)))
    if math.isnan(pixel_rad):
        return
    near = candidates[: _cull(axis, TILE * pixel_rad, planes, candidates)]
    for y in range(rows + 1):  # What each pixel's corners see.
        for x in range(columns + 1):
            row, column = min(y, rows - 1), min(x, columns - 1)
            ray, right, below = _pixel(rays, top + row, left + column)
            ray = add_scaled(add_scaled(ray, x - column - 0.5, right), y - row - 0.5, below)
            hits[y, x] = _nearest(ray, near, rectangles, planes, textures)
    for y in range(rows):
        for x in range(columns):
            centre, right, below = _pixel(rays, top + y, left + x)
            hit, total = hits[y, x], 0.0
            plain = hit == hits[y + 1, x] == hits[y, x + 1] == hits[y + 1, x + 1]
            count = 1 if plain else EDGE_SAMPLES
            for k in range(count):  # A lattice whose mean is the pixel's centre.
                dx, dy = (k + 0.5) / count - 0.5, ((5 * k + 2) % count + 0.5) / count - 0.5
                ray = add_scaled(add_scaled(centre, dx, right), dy, below)
                hit = hit if plain else _nearest(ray, near, rectangles, planes, textures)
                total += _shade(ray, hit, pixel_rad, rectangles, planes, textures, up)
            image[top + y, left + x] = 0.0 if math.isnan(total) else total / count
