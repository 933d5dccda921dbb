"""The frozen first stage: from frames to the conditioned estimate and noise."""

import functools
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from rppg_jax import runtime
from rppg_jax.clip import Span
from rppg_jax.method import SAMPLE_RATE_HZ
from rppg_jax.models.base import Params
from rppg_jax.models.can.model import Can
from rppg_jax.models.can.outputs import integrate
from rppg_jax.models.distraction.conditioning import Conditioning, condition, regress_out
from rppg_jax.models.distraction.pooling import Masking, NoisePooling
from rppg_jax.recording import Recording
from rppg_jax.signal.padding import pad

_DARKEST = 1e-7  # So that black, which has no level, gives no noise.


def encode(
    encoder: Can,
    params: Params,
    maskings: Sequence[Masking],
    frames: ArrayLike,
    statistics: ArrayLike | None = None,
    body: ArrayLike | None = None,
) -> tuple[jax.Array, jax.Array]:
    """Runs a CAN on frames, as `Can.apply` takes them, and pools the noise under its first mask.

    Returns:
        (frames, 3 x maskings + tasks) changes to the next frame, zero for the last: each masking's noise, then the
        estimates. And the attention, upright, as (windows, frame_depth or 1, height, width).
    """
    frames = jnp.asarray(frames)
    output = encoder.apply(params, frames, statistics, body)
    attention = output.masks[0]
    if encoder.variant == "3d":
        # Its unpadded convolution drops the first and last frame of a window.
        attention = jnp.pad(attention, ((0, 0), (1, 1), (0, 0), (0, 0)), "edge")
    if encoder.preprocessing.rotate:
        attention = jnp.rot90(attention, 1, (2, 3))

    def in_windows(x: jax.Array) -> jax.Array:
        return x.reshape(-1, encoder.frame_depth, *x.shape[1:])

    columns = []
    for masking in maskings:
        pool = functools.partial(NoisePooling(masking).apply, {}, attention=attention)
        changes = jnp.reshape(jnp.asarray(pool(in_windows(jnp.diff(frames, axis=0)))), (-1, 3))
        levels = jnp.reshape(jnp.asarray(pool(in_windows(frames[:-1]))), (-1, 3))
        if not masking.steady:
            # The frame that closes the sequence has no mask of its own.
            changes = jnp.concatenate([jnp.diff(levels, axis=0), changes[-1:]])
        columns.append(changes / (jnp.abs(levels + changes / 2) + _DARKEST) if masking.relative else changes)
    columns.append(output.values.reshape(-1, len(encoder.tasks)))
    return jnp.pad(jnp.concatenate(columns, 1), ((0, 1), (0, 0))), attention


def to_signals(
    changes: ArrayLike, tasks: Sequence[str], conditioning: Conditioning, length: ArrayLike | None = None
) -> dict[str, jax.Array]:
    """Turns `encode`'s changes, with time last, into each task's (maskings, 4, samples) signals for a head."""
    levels = integrate(changes, length)
    signals = {}
    for task, estimate in zip(tasks, levels[-len(tasks) :], strict=True):
        rows = jnp.concatenate([levels[: -len(tasks)], estimate[None]])
        rows = condition(rows, conditioning, task, sample_rate_hz=SAMPLE_RATE_HZ, length=length, noises=len(rows) // 3)
        noise = rows[:-1].reshape(-1, 3, rows.shape[-1])
        estimates = jnp.broadcast_to(rows[-1], noise[:, 0].shape)
        if task == "pulse" and conditioning.regression_s:
            estimates = jax.vmap(functools.partial(regress_out, config=conditioning, length=length))(estimates, noise)
        signals[task] = jnp.concatenate([noise, estimates[:, None]], 1)
    return signals


class SpanEncoder:
    """Works through spans of any length in chunks, pooling for several maskings in one pass of the CAN."""

    def __init__(self, encoder: Can, params: Params, maskings: Sequence[Masking], conditioning: Conditioning) -> None:
        self._encoder, self._conditioning, self._params = encoder, conditioning, jax.device_put(params)
        self._chunk = jax.jit(
            lambda params, statistics, frames, *body: encode(encoder, params, maskings, frames, statistics, *body)[0],
            compiler_options=runtime.compiler_options(),
        )
        self._finish = jax.jit(lambda changes, length: to_signals(changes, encoder.tasks, conditioning, length))

    def __call__(self, span: Span) -> dict[str, np.ndarray]:
        """Returns each task's (maskings, 4, samples) signals at `span.grid_s(SAMPLE_RATE_HZ)`."""
        changes = self._encoder.over_span(span, functools.partial(self._chunk, self._params), key=self)
        signals = self._finish(pad(changes.T), len(changes))
        return {task: np.asarray(values)[..., : len(changes)].copy() for task, values in signals.items()}

    def targets(self, recording: Recording, span: Span) -> Mapping[str, np.ndarray]:
        """Returns for each task (2, samples): its reference, conditioned like the signals, and 1 where it is valid."""
        grid_s = span.grid_s(SAMPLE_RATE_HZ)
        targets = {task: np.zeros((2, len(grid_s)), np.float32) for task in self._encoder.tasks}
        for task, rows in targets.items():
            if (reference := getattr(recording, task)) is not None:
                values, rows[1] = reference.at(grid_s)
                values = condition(
                    pad(values), self._conditioning, task, sample_rate_hz=SAMPLE_RATE_HZ, length=len(grid_s)
                )
                rows[0] = np.asarray(values)[: len(grid_s)]
        return targets
