"""From conditioned signals to a denoised waveform.

Signals are (4, samples) at `SAMPLE_RATE_HZ`: red, green and blue noise, then the encoder's estimate.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from rppg_jax.models.base import Params
from rppg_jax.models.distraction.networks import ATTENTION_HEADS, BidirectionalLstm, Transformer
from rppg_jax.signal.windows import hann

__all__ = ["Head", "denoise"]

_NETWORKS = {"lstm": BidirectionalLstm, "transformer": Transformer}
_BATCH = 32


@dataclasses.dataclass(frozen=True, kw_only=True)
class Head:
    """One vital sign's denoiser. The defaults are the paper's.

    Attributes:
        kind: A network, one of the paper's two subtractions, or `none` for the encoder's estimate as it is.
        width: Units in each direction of an LSTM layer, or in a transformer's tokens.
        depth: Layers.
        window: Samples that the network sees at once. Windows overlap by half.
        stride: The network sees every so many samples, which lengthens a window at no cost.
        residual: Whether the encoder's estimate is added to a network's output. A network that is unsure gives a faint
            guess at a rhythm, and the estimate then outweighs it. Training does not depend on this.
    """

    kind: Literal["lstm", "transformer", "frequency_subtraction", "waveform_subtraction", "none"] = "lstm"
    width: int = 128
    depth: int = 2
    window: int = 60
    stride: int = 1
    residual: bool = False

    def __post_init__(self) -> None:
        if not (1 <= self.width <= 2048 and 1 <= self.depth <= 24 and 1 <= self.stride <= 30):
            raise ValueError(f"a head needs a width of 1-2048, a depth of 1-24 and a stride of 1-30; got {self}")
        if self.window % 2 or not 2 <= self.window <= 2048:
            raise ValueError(f"a head's window must be an even number from 2 to 2048, not {self.window}")
        if self.kind == "transformer" and self.width % ATTENTION_HEADS:
            raise ValueError(f"a transformer's width must be a multiple of {ATTENTION_HEADS}, not {self.width}")

    @property
    def learned(self) -> bool:
        return self.kind in _NETWORKS

    @property
    def extent(self) -> int:
        """Samples at `SAMPLE_RATE_HZ` that a window reaches over."""
        return (self.window - 1) * self.stride + 1

    def module(self, dtype: DTypeLike = jnp.float32) -> nn.Module:
        return _NETWORKS[self.kind](self.width, self.depth, dtype)

    def init(self, key: jax.Array) -> Params:
        return self.module().init(key, jnp.zeros((self.window, 4)))["params"]

    def run(self, params: Params, windows: jax.Array, dtype: DTypeLike = jnp.float32) -> jax.Array:
        """Maps (..., window, 4) to (..., window)."""
        return jnp.asarray(self.module(dtype).apply({"params": params}, windows))

    def loss(self, params: Params, windows: jax.Array, dtype: DTypeLike = jnp.float32) -> jax.Array:
        """Returns the mean squared error on (..., window, 6): the signals, the target, and 1 where that is valid."""
        # Interpolation blurs the edge of a dropout, and a sample that touches one does not count.
        valid = windows[..., 5] > 0.999
        return jnp.mean(jnp.where(valid, self.run(params, windows[..., :4], dtype) - windows[..., 4], 0) ** 2)


def denoise(head: Head, params: Params | None, signals: Any) -> Any:
    """Returns the (samples,) waveform. JAX arrays can be traced; NumPy ones go through in batches of one shape."""
    xp: Any = jnp if isinstance(signals, jax.Array) else np
    estimate, length = signals[3], signals.shape[-1]
    if head.kind == "none":
        return estimate
    if head.learned:
        run = functools.partial(head.run if xp is jnp else functools.partial(_in_batches, head), params or {})
        # A network's answer to nothing would repeat with its windows, and pass for a rhythm.
        output = (_over_windows(head, run, signals, xp) * xp.any(estimate != 0)).astype(np.float32)
        return output + estimate if head.residual else output
    noise = signals[:3].sum(0) / xp.maximum(xp.any(signals[:3] != 0, 1).sum(), 1).astype(np.float32)
    if head.kind == "waveform_subtraction":
        return estimate - noise
    spectrum = xp.fft.rfft(estimate)
    magnitude = xp.maximum(xp.abs(spectrum) - xp.abs(xp.fft.rfft(noise)), 0)
    return xp.fft.irfft(magnitude * xp.exp(1j * xp.angle(spectrum)), length).astype(np.float32)


def _over_windows(head: Head, run: Callable[[Any], Any], signals: Any, xp: Any) -> Any:
    length, hop = signals.shape[-1], head.window // 2
    count = max(math.ceil(((length - 1) / head.stride + 1) / hop) - 1, 1)
    places = np.arange((count + 1) * hop) * head.stride
    # The last window is filled by playing the end backwards.
    indices = np.pad(np.arange(length), (0, places[-1] + 1 - length), "reflect")[places]
    outputs = run(signals.T[indices[hop * np.arange(count)[:, None] + np.arange(head.window)]])
    tapered = outputs * hann(head.window)
    joined = xp.concatenate([outputs[0, :hop], (tapered[:-1, hop:] + tapered[1:, :hop]).ravel(), outputs[-1, hop:]])
    return joined[:length] if head.stride == 1 else xp.interp(np.arange(length), places, joined)


def _in_batches(head: Head, params: Params, windows: np.ndarray) -> np.ndarray:
    batches = np.pad(windows, ((0, -len(windows) % _BATCH), (0, 0), (0, 0))).reshape(-1, _BATCH, head.window, 4)
    run = _compiled(dataclasses.replace(head, stride=1))
    return np.concatenate([np.asarray(run(params, batch)) for batch in batches])[: len(windows)]


@functools.lru_cache(maxsize=16)
def _compiled(head: Head) -> Callable[..., jax.Array]:
    return jax.jit(head.run)


def cut(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Returns (..., columns) of (samples, columns) `rows`, interpolated at (...) places in samples."""
    below = np.clip(places.astype(int), 0, len(rows) - 2)
    share = np.clip(places - below, 0, 1).astype(np.float32)[..., None]
    return rows[below] * (1 - share) + rows[below + 1] * share
