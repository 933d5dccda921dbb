"""What the network sees of a window of crops. Nothing here is learned."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

LUMA = np.array([0.299, 0.587, 0.114], np.float32)
FLOW_STRIDE = 4
"""Frames that are averaged before the body's motion is read."""

# Brightness, and two differences of logarithms that white light does not change. They are zero in grey video.
_OPPONENT = np.array([LUMA, [-1, 1, 0], [-0.5, -0.5, 1]], np.float32).T
_BLACK = 0.04  # Keeps the logarithm from amplifying the noise of dark pixels.
_QUIETEST = 1e-4


class Inputs(NamedTuple):
    """A window of `frames` frames.

    Attributes:
        change: (frames, 16, 16, 3) the face's change of colour, in units of its typical pixel's.
        appearance: (16, 16, 13) each pixel's mean colour, and how its channels vary alone and together.
        surround: (frames, 16, 3) the same change in 4x4 cells of the body view.
        flow: (frames / FLOW_STRIDE, 16, 3) those cells' downward and rightward speed, and change of brightness.
        body: (16, 11) their mean colour and texture, and how much they change.
    """

    change: jax.Array
    appearance: jax.Array
    surround: jax.Array
    flow: jax.Array
    body: jax.Array


def prepare(face: jax.Array, body: jax.Array, *, lag: int) -> Inputs:
    """Takes two (frames, 16, 16, 3) RGB views from 0 to 1. Change is measured across `lag` frames."""
    face, body = (_opponent(view) for view in (face, body))
    change, colour = _difference(face, lag), face.mean(0)
    deviation = jnp.sqrt((change**2).mean(0) + _QUIETEST**2)
    unit = jnp.median(deviation.reshape(-1, 3), axis=0)
    together = (change * jnp.roll(change, 1, -1)).mean(0) / (deviation * jnp.roll(deviation, 1, -1))
    skin = colour[6:11, 4:12].mean((0, 1))
    overall = jnp.append(jnp.log(unit / 2e-3) / 2, skin[0] + 1)
    appearance = [_relative(colour, skin), jnp.log(deviation / unit), together, jnp.broadcast_to(overall, (16, 16, 4))]

    cells = _cells(body)
    surround = _squash(_difference(cells, lag) / unit)
    flow, texture = _flow(body[..., 0])
    activity = jnp.concatenate([jnp.log((x**2).mean(0) + 1e-3) / 2 for x in (surround, flow)], -1)
    summary = jnp.concatenate([_relative(cells.mean(0), skin), texture, activity], -1)
    return Inputs(_squash(change / unit), jnp.concatenate(appearance, -1), surround, flow, summary)


def _opponent(view: jax.Array) -> jax.Array:
    logs = jnp.log(view + _BLACK)
    return sum(logs[..., channel, None] * _OPPONENT[channel] for channel in range(3))  # type: ignore[return-value]


def _difference(x: jax.Array, lag: int) -> jax.Array:
    padded = jnp.pad(x, [(lag // 2, lag - lag // 2)] + [(0, 0)] * (x.ndim - 1), "edge")
    return padded[lag:] - padded[:-lag]


def _squash(x: jax.Array) -> jax.Array:
    """Linear for small values and a square root for large ones, so that a jolt does not swamp a window."""
    return x * jax.lax.rsqrt(jnp.sqrt(1 + x**2 / 2))


def _relative(colour: jax.Array, skin: jax.Array) -> jax.Array:
    return (colour - skin) * jnp.array([1.5, 4, 4])


def _cells(x: jax.Array) -> jax.Array:
    """Averages (frames, 16, 16, channels) to (frames, 16, channels)."""
    pool = np.kron(*2 * [np.repeat(np.eye(4, dtype=np.float32), 4, axis=1) / 4])
    return jnp.einsum("cp,tpk->tck", pool, x.reshape(len(x), 256, -1), precision="highest")


def _flow(brightness: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns each cell's motion by Lucas-Kanade, and (16, 2) how much texture that rests on."""
    slow = brightness.reshape(-1, FLOW_STRIDE, 16, 16).mean(1)
    change = _difference(slow, 2)
    light = change.mean((1, 2), keepdims=True)
    slopes = jnp.stack(jnp.gradient(slow, axis=(1, 2)), -1)
    texture = _cells(slopes**2)
    speed = -_cells(slopes * (change - light)[..., None]) / (texture + 1e-3)
    flow = jnp.concatenate([speed, _cells(change[..., None])], -1)
    unit = jnp.median(jnp.sqrt((speed[..., 0] ** 2).mean(0))) + 3e-4
    return _squash(flow / unit), jnp.log(texture.mean(0) / 1e-2 + 1e-2) / 2
