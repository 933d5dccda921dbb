"""People to animate: cut out of photographs, or drawn."""

import dataclasses
import functools
from pathlib import Path

import cv2
import numpy as np

from rppg_jax.errors import InputError
from rppg_jax.face.detect import detect_faces
from rppg_jax.face.geometry import ColourSampler
from rppg_jax.synthetic.noise import blob, field, ramp
from rppg_jax.video.frame import Frame

SIZE = 400
WIDTHS = 3.2
CENTRE = 0.2j
"""An actor's canvas is `SIZE` pixels and `WIDTHS` face widths across, and its centre is this far below the face's."""

_LINE = ((np.arange(SIZE, dtype=np.float32) + 0.5) / SIZE - 0.5) * WIDTHS
_POINTS = _LINE + 1j * _LINE[:, None] + CENTRE


@dataclasses.dataclass(frozen=True, eq=False)
class Actor:
    """A frontal head and shoulders. Positions are complex, in face widths from the face's centre, with y down.

    Attributes:
        layers: (SIZE, SIZE, 5) uint8: red, green, blue, opacity, and how much of each pixel is skin.
    """

    layers: np.ndarray
    eyes: tuple[complex, complex]
    mouth: complex


@functools.lru_cache(maxsize=256)
def photographed_actor(path: Path) -> Actor:
    """Cuts the largest face in a photograph, with its shoulders, out of the background."""
    data = np.fromfile(path, np.uint8)
    pixels = cv2.imdecode(data, cv2.IMREAD_COLOR) if len(data) else None
    if pixels is None:
        raise InputError(f"{path}: not a readable photograph; remove it from the folder of faces")
    frame = Frame.from_array(0.0, cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB))
    faces = detect_faces(frame)
    if not faces:
        raise InputError(f"{path}: no face found; remove it from the folder of faces")
    pose = faces[0].pose
    image = ColourSampler(SIZE, 2 * SIZE)(frame, pose.view(WIDTHS, CENTRE))
    left, right, _, *lips = (faces[0].landmarks - pose.centre) / pose.axis
    eyes, mouth = (complex(left), complex(right)), complex(sum(lips) / 2)
    opacity = _cut_out(image)

    logs = np.log(cv2.GaussianBlur(image, (0, 0), 1.0) + 0.03)
    logs -= np.median(logs[blob(_POINTS, 0.08j, 0.33, 0.12) > 0.4], axis=0)
    brightness = logs.mean(axis=-1)
    distance = (np.linalg.norm(logs - brightness[..., None], axis=-1) / 0.2) ** 2 + (brightness / 0.75) ** 2
    reach = np.maximum(blob(_POINTS, -0.03j, 0.62, 0.75, 6), blob(_POINTS, 1j, 0.6, 0.9, 4))
    skin = np.exp(-(np.minimum(distance, 6) ** 2)) * reach * opacity
    return _pack(image, opacity, skin, eyes, mouth)


def _cut_out(image: np.ndarray) -> np.ndarray:
    points = _POINTS[2::4, 2::4]
    labels = np.full(points.shape, cv2.GC_BGD, np.uint8)
    labels[(blob(points, 0.1j, 1.1, 1.4) > 0.37) | (points.imag > 0.7)] = cv2.GC_PR_BGD
    labels[(blob(points, -0.1j, 0.65, 0.9) > 0.37) | (blob(points, 1.9j, 1.3, 1.1) > 0.37)] = cv2.GC_PR_FGD
    labels[(blob(points, 0j, 0.42, 0.6) > 0.37) | (blob(points, 1.9j, 1.05, 0.9) > 0.37)] = cv2.GC_FGD
    small = (cv2.resize(image, labels.shape, interpolation=cv2.INTER_AREA) * 255).astype(np.uint8)
    cv2.setRNGSeed(0)  # GrabCut starts from k-means.
    cv2.grabCut(small, labels, (0, 0, 0, 0), np.zeros((1, 65)), np.zeros((1, 65)), 2, cv2.GC_INIT_WITH_MASK)
    person = cv2.resize((labels % 2).astype(np.float32), (SIZE, SIZE), interpolation=cv2.INTER_LINEAR)
    return ramp(cv2.GaussianBlur(person, (0, 0), 2.5), 0.5, 0.8)


def drawn_actor(seed: int) -> Actor:
    """Paints a person from ellipses, shading and texture. It needs no data, and looks like a doll."""
    rng, points = np.random.default_rng(seed), _POINTS
    tone = np.array([0.8, 0.6, 0.5]) * rng.uniform(0.93, 1.07, 3)
    hair = np.array([0.5, 0.36, 0.24]) * rng.uniform(0.1, 1.0)
    layers = np.zeros((SIZE, SIZE, 5), np.float32)

    def paint(mask: np.ndarray, colour: np.ndarray | float, skin: float = 0.0) -> None:
        layers[:] += mask[..., None] * (np.array([*np.broadcast_to(colour, 3), 1, skin], np.float32) - layers)

    def shade(mask: np.ndarray, amount: float) -> None:
        layers[..., :3] *= 1 + amount * mask[..., None]

    paint(blob(points, 1.85j, rng.uniform(1.25, 1.5), 1.05, 24), rng.uniform(0.1, 0.9, 3))
    paint(blob(points, -0.15j + rng.uniform(0, 0.2) * 1j, 0.6, rng.uniform(0.8, 0.95), 16), hair)
    paint(blob(points, 0.65j, 0.32, 0.45, 16), 0.75 * tone, 1)
    head = points + 0.25 * points.real * ramp(points.imag, 0.1, 0.7)
    paint(blob(head, 0j, rng.uniform(0.47, 0.52), rng.uniform(0.64, 0.69), 20), tone, 1)
    shade(1 - blob(points, -0.05j, 0.6, 0.95, 2), -0.35)
    paint(blob(points, complex(rng.uniform(-0.2, 0.2), -0.72), 0.45, rng.uniform(0.15, 0.27), 4), hair)
    eye = complex(rng.uniform(0.21, 0.25), rng.uniform(-0.16, -0.12))
    eyes, mouth, nose = (-eye.conjugate(), eye), 1j * rng.uniform(0.33, 0.39), 1j * rng.uniform(0.13, 0.18)
    brow_height, iris = rng.uniform(0.015, 0.03), rng.uniform(0.05, 0.3, 3)
    for side, centre in zip((-1, 1), eyes, strict=True):
        shade(blob(points, centre - 0.02j - 0.02 * side, 0.15, 0.09), -0.35)
        paint(blob(points, centre - 0.008j, 0.1, 0.04, 3), 0.12)
        paint(blob(points, centre + 0.003j, 0.085, 0.03, 3), 0.72)
        paint(blob(points, centre, 0.04, 0.038, 4), iris)
        paint(blob(points - 1.5j * (points.real - centre.real) ** 2, centre - 0.12j, 0.13, brow_height, 2), 0.6 * hair)
        shade(blob(points, nose - 0.06j + 0.1 * side, 0.035, 0.12), -0.2)
        shade(blob(points, nose + 0.02j + 0.055 * side, 0.035, 0.018), -0.6)
        shade(blob(points, 0.08j + 0.25 * side, 0.13, 0.11), 0.08)
    shade(blob(points, nose - 0.1j, 0.04, 0.14), 0.15)
    shade(blob(points, nose + 0.04j, 0.1, 0.03), -0.25)
    paint(blob(points, mouth, rng.uniform(0.15, 0.2), rng.uniform(0.035, 0.06), 2), tone * [0.8, 0.6, 0.65], 0.8)
    shade(blob(points, mouth, 0.19, 0.011, 2), -0.65)
    shade(blob(points, mouth + 0.1j, 0.12, 0.03), -0.18)
    shade(field(rng, points.shape, 120) + field(rng, points.shape, 30), 0.02)
    return _pack(layers[..., :3] / np.maximum(layers[..., 3:4], 1e-3), layers[..., 3], layers[..., 4], eyes, mouth)


def _pack(
    image: np.ndarray, opacity: np.ndarray, skin: np.ndarray, eyes: tuple[complex, complex], mouth: complex
) -> Actor:
    for eye in eyes:
        skin = skin * (1 - blob(_POINTS, eye, 0.09, 0.04, 2))
    return Actor((np.clip(np.dstack([image, opacity, skin]), 0, 1) * 255 + 0.5).astype(np.uint8), eyes, mouth)
