"""Animating a scene.

Every change of shade and every deformation is a fixed picture times a curve in time, so a frame costs two small
matrix products and one warp.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from rppg_jax.synthetic.actor import Actor
from rppg_jax.synthetic.conditions import Conditions
from rppg_jax.synthetic.look import Look, make_look
from rppg_jax.synthetic.motion import Motion, make_motion
from rppg_jax.synthetic.noise import blob, bursts, field, log_uniform, ramp, rhythm, wander
from rppg_jax.synthetic.portrait import PULSE_RGB
from rppg_jax.synthetic.vitals import Vitals

Term = tuple[np.ndarray, np.ndarray]
"""A curve over the frames, and the picture that it scales."""

_BATCH = 8


def render(
    rng: np.random.Generator, actor: Actor, conditions: Conditions, vitals: Vitals, times_s: np.ndarray
) -> Iterator[np.ndarray]:
    """Yields a uint8 frame for each time: (size, size, 3) RGB, or (size, size) for grey and infrared."""
    alive, size = conditions.subject == "alive", conditions.size
    pulse, breathing = (np.interp(times_s, vitals.times_s, wave) for wave in (vitals.pulse, vitals.breathing))
    look = make_look(rng, actor, conditions)
    motion = make_motion(rng, conditions, times_s, alive * pulse, breathing)
    terms = _shading(rng, look, actor, motion, times_s, conditions.glasses)
    if alive:
        terms += _blood(rng, look, conditions, vitals, times_s)
    shades = np.stack([np.ones(len(times_s)), *(curve for curve, _ in terms)], axis=1).astype(np.float32)
    # Colour is stored multiplied by opacity, which rides along as a fourth channel.
    pictures = np.zeros((len(terms) + 1, size, size, 4), np.float32)
    pictures[..., :3] = np.stack([look.person, *(picture for _, picture in terms)]) * look.opacity[..., None]
    pictures[0, ..., 3] = look.opacity
    amounts, flows = _deformation(rng, look, actor, motion, times_s)
    person_light, room_light = _light(rng, conditions, times_s)
    noise = _sensor_noise(rng, size)
    room_shifts = _room_warps(look, motion) if conditions.camera == "handheld" else None

    lit, through = np.zeros((3, 4), np.float32), np.zeros((3, 5), np.float32)
    for start in range(0, len(times_s), _BATCH):
        people = (shades[start : start + _BATCH] @ pictures.reshape(len(pictures), -1)).reshape(-1, size, size, 4)
        maps = (amounts[start : start + _BATCH] @ flows.reshape(len(flows), -1)).reshape(-1, 2, size, size)
        for index, (person, (x, y)) in enumerate(zip(people, maps, strict=True), start):
            person = cv2.remap(person, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
            room = look.room
            if room_shifts is not None:
                room = cv2.warpAffine(room, room_shifts[index], (size, size), borderMode=cv2.BORDER_REFLECT)
            np.fill_diagonal(lit, person_light[index])
            through[:, 3], through[:, 4] = -room_light[index], room_light[index]
            image = cv2.transform(person, lit)
            cv2.accumulateProduct(cv2.transform(person, through), room, image)
            offset = 3 * rng.integers(len(noise) // 3 - size * size)
            frame = cv2.add(image, noise[offset : offset + image.size].reshape(image.shape), dtype=cv2.CV_8U)
            yield frame if conditions.spectrum == "colour" else cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY)


def _blood(
    rng: np.random.Generator, look: Look, conditions: Conditions, vitals: Vitals, times_s: np.ndarray
) -> list[Term]:
    """Skin darkens with blood volume: unevenly, a little later in some places, and slowly with breathing too."""
    points, shape = look.points, look.points.shape
    colour = np.ones(3) if conditions.spectrum == "infrared" else PULSE_RGB + rng.normal(0, [0.11, 0, 0.09])
    perfusion = np.exp(rng.uniform(0.15, 0.45) * field(rng, shape, 9)) * (1 - 0.55 * ramp(points.imag, 0.3, 0.8))
    strength = log_uniform(rng, 0.0014, 0.0065) * look.pulse_share
    swing = (-strength * (look.skin * perfusion)[..., None] * look.person * colour).astype(np.float32)
    slow = rng.uniform(-0.7, 0.7) * vitals.breathing + rng.uniform(0.3, 2) * wander(rng, vitals.times_s, 0.12)
    volume = np.interp(times_s, vitals.times_s, vitals.pulse + slow)
    slope = np.interp(times_s, vitals.times_s, np.gradient(vitals.pulse, vitals.times_s))
    return [(volume, swing), (slope, swing * 0.012 * field(rng, shape, 6)[..., None])]


def _shading(
    rng: np.random.Generator, look: Look, actor: Actor, motion: Motion, times_s: np.ndarray, glasses: bool
) -> list[Term]:
    points, person, shape = look.points, look.person, look.points.shape
    head = blob(points, 0j, 0.65, 0.9, 3)
    terms: list[Term] = []
    # Turning or moving under a lamp changes the shading, and shifts the highlights, which are the lamp's colour.
    gloss = log_uniform(rng, 0.01, 0.12) * look.skin * float(person[blob(points, 0j, 0.3, 0.3) > 0.4].mean())
    if glasses:
        gloss = gloss + rng.uniform(0, 0.5) * sum(blob(points, eye, 0.15, 0.1, 3) for eye in actor.eyes)
    lamp = np.exp(rng.normal(0, 0.06, 3)).astype(np.float32)
    turned = motion.facing + rng.uniform(0.1, 0.8) * (motion.body_shift + motion.body_turn)
    for curve, across in ((turned.real, points.real), (turned.imag, points.imag)):
        matte = head * (rng.normal(0, 0.12) + rng.normal(0, 0.4) * across + 0.08 * field(rng, shape, 10))
        terms.append((curve, matte[..., None] * person + (gloss * field(rng, shape, 16))[..., None] * lamp))
    for cells in (2, 6):
        tint = np.exp(rng.normal(0, 0.15, 3)).astype(np.float32)
        local = log_uniform(rng, 0.0003, 0.005) * field(rng, shape, cells)[..., None] * tint * person
        terms.append((bursts(rng, times_s), local))
    glare = log_uniform(rng, 0.0003, 0.004) * (0.5 + field(rng, shape, 8)) * look.skin
    terms.append((bursts(rng, times_s), glare[..., None] * lamp * 0.5))
    lids = sum(blob(points, eye, 0.1, 0.045, 2) for eye in actor.eyes)
    cheek = np.median(person[blob(points, 0.08j, 0.33, 0.12) > 0.4], axis=0)
    terms.append((motion.blink, np.asarray(lids)[..., None] * (0.8 * cheek - person)))
    if motion.jaw.any():
        terms.append((motion.jaw, -0.6 * blob(points, actor.mouth, 0.14, 0.025, 2)[..., None] * person))
    return terms


def _deformation(
    rng: np.random.Generator, look: Look, actor: Actor, motion: Motion, times_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns (frames, terms) amounts and (terms, 2, size, size) fields that sum to each pixel's source x and y."""
    points = look.points
    whole, head = np.ones(points.shape), ramp(points.imag, 1.0, 0.6)
    neck = points - 0.7j
    # Turning moves the middle of the face, which is nearest the camera, more than its outline.
    depth = 0.4 * blob(points, 0.05j, 0.45, 0.7) + 0.05 * blob(points, 0.12j, 0.1, 0.15)
    moves = [
        (motion.camera_shift + motion.body_shift, whole),
        (motion.camera_turn + motion.body_turn, points),
        (motion.head_shift, head),
        (motion.head_turn, head * neck),
        (motion.shoulder_shift, 1 - head),
        (motion.facing, depth),
    ]
    terms = [term for curve, shape in moves for term in ((curve.real, shape + 0j), (curve.imag, 1j * shape))]
    below = ramp(points.imag - actor.mouth.imag, -0.03, 0.06)
    terms.append((motion.jaw, 0.06j * below * blob(points, actor.mouth + 0.12j, 0.35, 0.3)))
    brows = sum(blob(points, eye - 0.1j, 0.2, 0.16) for eye in actor.eyes)
    smile = (5 * (points - actor.mouth).real - 0.7j) * blob(points, actor.mouth - 0.05j, 0.3, 0.22)
    twitch = 0.5 * head * field(rng, (*points.shape, 2), 9).view(np.complex64)[..., 0]
    terms += [(motion.liveliness * bursts(rng, times_s), shape) for shape in (1j * np.asarray(brows), smile, twitch)]

    flows = np.stack([points - points[0, 0], *(-shape for _, shape in terms)]) * look.width_px
    amounts = np.stack([np.ones(len(times_s)), *(curve for curve, _ in terms)], axis=1)
    return amounts.astype(np.float32), np.stack([flows.real, flows.imag], axis=1).astype(np.float32)


def _room_warps(look: Look, motion: Motion) -> np.ndarray:
    """Returns (frames, 2, 3) matrices that move the room as the camera shakes."""
    turn = 1 + motion.camera_turn
    shift = (motion.camera_shift + motion.camera_turn * look.points[0, 0]) * look.width_px
    return np.array([[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag]]).transpose(2, 0, 1).copy()


def _light(rng: np.random.Generator, conditions: Conditions, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns (frames, 3) levels of white on the person and on the room."""
    # Exposure and white balance belong to the camera, so they change the whole picture alike.
    exposure = log_uniform(rng, 0.001, 0.03) * wander(rng, times_s, 0.07)
    exposure += log_uniform(rng, 0.0002, 0.004) * bursts(rng, times_s)
    if rng.random() < 0.12:
        exposure += rng.normal(0, 0.04) * np.tanh((times_s - rng.uniform(0, times_s[-1])) / log_uniform(rng, 0.02, 0.6))
    balance = log_uniform(rng, 0.00005, 0.001) * np.stack([bursts(rng, times_s) for _ in range(3)], axis=1)
    lamp = np.zeros((len(times_s), 3))
    if conditions.light == "flicker":
        rate_hz = rng.uniform(0.7, 3.2) if rng.random() < 0.85 else rng.uniform(3, 12)
        tint = np.exp(rng.normal(0, rng.choice([0.0, 0.1, 0.35]), 3))
        lamp = log_uniform(rng, 0.002, 0.04) * rhythm(rng, times_s, rate_hz)[:, None] * tint
    elif conditions.light == "screen":
        cuts = np.cumsum(rng.random(len(times_s)) < rng.uniform(0.2, 1) / conditions.frame_rate_hz)
        scenes = (rng.normal(0, 1, (cuts[-1] + 1, 1)) + rng.normal(0, 0.4, (cuts[-1] + 1, 3)))[cuts]
        lamp = log_uniform(rng, 0.001, 0.015) * (scenes + 0.5 * bursts(rng, times_s)[:, None] * rng.normal(1, 0.3, 3))
    camera = exposure[:, None] + balance
    reach = 1.0 if rng.random() < 0.5 else rng.uniform(0.1, 1.2)
    return 255 * np.exp(camera + lamp), 255 * np.exp(camera + reach * lamp)


def _sensor_noise(rng: np.random.Generator, size: int) -> np.ndarray:
    """Returns a long strip of RGB noise in levels, from which each frame takes a piece at random."""
    shape = (12 * size, size)
    noise = rng.standard_normal((*shape, 1), np.float32) + rng.uniform(0.3, 1.2) * rng.standard_normal((*shape, 3), "f")
    # Demosaicing and the camera's own denoising make neighbouring pixels' noise alike.
    noise = cv2.GaussianBlur(noise.astype(np.float32), (0, 0), rng.uniform(0.3, 0.9))
    return (noise * np.float32(log_uniform(rng, 0.7, 3.5) / noise.std())).ravel()
