"""Drawn stimuli: one coloured silhouette in a cluttered scene."""

import colorsys
import zlib

import numpy as np
from PIL import Image, ImageDraw

from skeeg._base.typing import Array

# The right half of each outline from top to bottom, as x and y from -10 to 10.
_HALVES = {
    "plane": [(0, -10), (2, -7), (2, -3), (10, 2), (10, 4), (2, 2), (1, 7), (4, 10), (0, 9)],
    "car": [(0, -5), (4, -5), (6, -1), (10, 0), (10, 4), (8, 4), (7, 7), (4, 7), (3, 4), (0, 4)],
    "people": [(0, -10), (2, -9), (1, -5), (5, -4), (6, 2), (3, -1), (3, 10), (1, 10), (0, 3)],
    "tree": [(0, -10), (5, -2), (3, -2), (8, 6), (1, 6), (1, 10), (0, 10)],
    "house": [(0, -9), (10, -1), (7, -1), (7, 9), (2, 9), (2, 3), (0, 3)],
    "boat": [(0, -10), (5, 2), (1, 2), (1, 4), (10, 4), (6, 9), (0, 9)],
}
SHAPES = tuple(_HALVES)
_OVERSAMPLING = 3


def task_rng(task: str) -> np.random.Generator:
    """The source of what sets a task apart. It follows from the name, whatever the seed."""
    return np.random.default_rng(zlib.crc32(task.encode()))


def draw_stimuli(
    task: str, labels: Array, n_images: int, size: int, rng: np.random.Generator
) -> tuple[list[Array], list[str]]:
    """The image and its caption for each label, from a pool that is half targets."""
    others = [shape for shape in SHAPES if shape != task]
    ground = task_rng(task).uniform(70, 130, 3)
    captions = np.array([task if index % 2 else rng.choice(others) for index in range(n_images)])
    chosen = np.empty(len(labels), dtype=int)
    for label in (0, 1):
        # No image is shown again before all of its class were shown.
        pool = np.resize(np.arange(label, n_images, 2), np.count_nonzero(labels == label))
        chosen[labels == label] = rng.permutation(pool)
    images = {index: _draw(captions[index], ground, size, rng) for index in np.unique(chosen)}
    return [images[index] for index in chosen], captions[chosen].tolist()


def _draw(shape: str, ground: Array, size: int, rng: np.random.Generator) -> Array:
    """Each shape has a usual hue, which is a hint and no more."""
    side = size * _OVERSAMPLING
    canvas = Image.new("RGB", (side, side), _colour(ground + rng.normal(0, 10, 3)))
    pen = ImageDraw.Draw(canvas)
    for centre in rng.uniform(0, side, (4, 2)):
        corners = centre + rng.normal(0, side / 6, (4, 2))
        pen.polygon(corners.ravel().tolist(), _colour(ground + rng.normal(0, 25, 3)))

    half = np.array(_HALVES[shape]) @ [1, 1j]
    outline = np.concatenate([half, -half[::-1].conj()]) / 10
    outline *= rng.uniform(0.3, 0.45) * np.exp(1j * rng.normal(0, 0.25))
    outline = side * (outline + complex(*rng.uniform(0.4, 0.6, 2)))
    hue = (SHAPES.index(shape) + rng.normal(0, 0.8)) / len(SHAPES)
    colour = colorsys.hsv_to_rgb(hue % 1, rng.uniform(0.5, 1), rng.uniform(200, 255))
    pen.polygon(outline.view(float).tolist(), _colour(np.array(colour)))
    return np.array(canvas.reduce(_OVERSAMPLING))


def _colour(channels: Array) -> tuple[int, ...]:
    return tuple(channels.clip(0, 255).astype(int).tolist())
