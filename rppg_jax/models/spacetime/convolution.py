"""Convolutions of video that are fast on a CPU. Arrays are (clips, channels, height, width, time).

XLA's own 3D convolution is slow on a CPU, and a large temporary array can cost more in page faults than in arithmetic.
So there a layer is a loop over blocks of pixels that fit the cache, each a matrix product followed at once by the
activation and the pooling. Time is the last axis, so that every other step runs along long rows. The gradient works
each block out again instead of keeping it.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rppg_jax.models.spacetime.transforms import (
    FROM_PIXELS,
    FROM_TAPS,
    TILE,
    TO_PIXELS,
    add_frames,
    combine,
    spread_frames,
)

_BLOCK_VALUES = 1 << 20
_SMALL_VALUES = 1 << 20
_PRODUCTS = len(FROM_TAPS) ** 2

_Pair = tuple[jax.Array, jax.Array]


def on_cpu() -> bool:
    """Whether to use the forms that suit a CPU. An accelerator is better served by the plain ones."""
    return jax.default_backend() == "cpu"


def convolve(
    x: jax.Array, kernel: jax.Array, *, padded: bool, stride: int = 1, tanh: bool = False, pool: bool = False
) -> _Pair:
    """Returns a convolution, and the float32 (clips, 2, out) mean and mean square of its values before pooling.

    Args:
        x: (clips, in, height, width, time). Time is always padded with zeros to keep its length.
        kernel: (time, height, width, in, out), with an odd time.
        padded: Whether height and width are padded too.
        stride: In height and width.
        tanh: Whether to apply it to the result.
        pool: Whether to keep the largest of each 2x2 pixels. An odd last row or column is dropped.
    """
    if padded:
        x = jnp.pad(x, [(0, 0), (0, 0), *((side // 2, side // 2) for side in kernel.shape[1:3]), (0, 0)])
    height, width = ((x.shape[axis + 1] - kernel.shape[axis]) // stride + 1 for axis in (1, 2))
    layer = _Layer((height, width), (height, width), kernel.shape, stride, tanh, pool and height % 2 == width % 2 == 0)
    # Winograd's sums lose too much in fewer bits.
    run = _with_products if on_cpu() and x.dtype == jnp.float32 else _plainly
    y, moments = run(layer, x, kernel.astype(x.dtype))
    return halve(halve(y, -3), -2) if pool and not layer.pool else y, moments.mean((2, 3)).mT


def multiply(matrix: jax.Array, x: jax.Array) -> jax.Array:
    """Returns `matrix @ x` for (clips, inputs, values). With a matrix for each clip, no large array is transposed."""
    return jnp.broadcast_to(matrix, (len(x), *matrix.shape)) @ x


def halve(x: jax.Array, axis: int) -> jax.Array:
    """Keeps the larger of each two neighbours along a negative axis. An odd last one is dropped."""
    pairs = jax.lax.slice_in_dim(x, 0, x.shape[axis] // 2 * 2, axis=axis)
    pairs = pairs.reshape(*x.shape[:axis], -1, 2, *x.shape[x.ndim + axis + 1 :])
    first, second = (jax.lax.index_in_dim(pairs, index, axis, keepdims=False) for index in (0, 1))
    # The gradient of `maximum` looks for an equal value, and finds none if XLA has rounded a copy differently.
    return jnp.where(first >= second, first, second)


@dataclasses.dataclass(frozen=True)
class _Layer:
    """A layer's `whole` output pixels, cut into blocks. The last of a row or column overlaps the one before."""

    whole: tuple[int, int]
    block: tuple[int, int]
    kernel: tuple[int, ...]
    stride: int
    tanh: bool
    pool: bool

    def places(self, clips: int) -> np.ndarray:
        """Returns (blocks, 5): the clip, the first row and column, and how many of each an earlier block covers."""
        starts = np.mgrid[:clips, : self.whole[0] : self.block[0], : self.whole[1] : self.block[1]].reshape(3, -1).T
        moved = np.minimum(starts, [clips, *np.subtract(self.whole, self.block)])
        return np.hstack([moved, (starts - moved)[:, 1:]]).astype(np.uint32)

    def read(self, x: jax.Array, place: jax.Array) -> jax.Array:
        sides = [(side - 1) * self.stride + taps for side, taps in zip(self.block, self.kernel[1:3], strict=True)]
        return jax.lax.dynamic_slice(x, _corner(place, self.stride), (1, x.shape[1], *sides, x.shape[4]))

    def compute(self, x: jax.Array, matrices: jax.Array) -> _Pair:
        """Runs on one block, with the kernel as one matrix or as a stack for Winograd's products."""
        return self.finish((self._direct if matrices.ndim == 2 else self._winograd)(x, matrices))

    def finish(self, y: jax.Array) -> _Pair:
        """Returns the output, and each pixel's two moments over time."""
        y = jnp.tanh(y) if self.tanh else y
        wide = y.astype(jnp.float32)
        moments = jnp.stack([wide.mean(-1), jnp.square(wide).mean(-1)], -1)
        return halve(halve(y, -3), -2) if self.pool else y, moments

    def _direct(self, x: jax.Array, matrix: jax.Array) -> jax.Array:
        for axis in (3, 2):
            reach, starts = (self.block[axis - 2] - 1) * self.stride + 1, range(self.kernel[axis - 1])
            x = jnp.concatenate([jax.lax.slice_in_dim(x, i, i + reach, self.stride, axis) for i in starts], 1)
        y = multiply(matrix, x.reshape(*x.shape[:2], -1))
        return add_frames(self.kernel[0], y.reshape(len(x), self.kernel[0], -1, *x.shape[2:]))

    def _winograd(self, x: jax.Array, matrices: jax.Array) -> jax.Array:
        tiles, time, side = self.block[1] // TILE, x.shape[4], len(FROM_TAPS)
        x = combine(FROM_PIXELS, x[0], 1, 0)
        x = jnp.stack([x[:, :, column : column + TILE * (tiles - 1) + 1 : TILE] for column in range(side)])
        x = spread_frames(self.kernel[0], combine(FROM_PIXELS, x, 0, 1).reshape(_PRODUCTS, -1, tiles, time))
        y = (matrices @ x.reshape(_PRODUCTS, -1, tiles * time)).reshape(side, side, -1, tiles, time)
        return combine(TO_PIXELS, combine(TO_PIXELS, y, 1, 3), 0, 1).reshape(1, -1, *self.block, time)


def _plainly(layer: _Layer, x: jax.Array, kernel: jax.Array) -> _Pair:
    # These two follow the kernel's order of axes.
    strides, padding = (1, layer.stride, layer.stride), [(len(kernel) // 2, len(kernel) // 2), (0, 0), (0, 0)]
    layout = ("NCHWT", "THWIO", "NCHWT")
    return layer.finish(jax.lax.conv_general_dilated(x, kernel, strides, padding, dimension_numbers=layout))


def _with_products(layer: _Layer, x: jax.Array, kernel: jax.Array) -> _Pair:
    (height, width), time, (delays, rows, columns, channels, out) = layer.whole, x.shape[4], kernel.shape
    matrices = kernel.reshape(delays, -1, out).mT.reshape(delays * out, -1)
    # A loop takes long to compile, and a small layer gains nothing from it.
    if height * width * time * matrices.shape[1] <= _SMALL_VALUES:
        return layer.compute(x, matrices)
    if layer.stride == 1 and rows == columns == 3 and min(height, width) >= TILE:
        taps = kernel.transpose(1, 2, 4, 0, 3).reshape(rows * columns, -1)
        matrices = jnp.matmul(np.kron(FROM_TAPS, FROM_TAPS), taps).reshape(_PRODUCTS, out, -1)
        side, values = TILE, _PRODUCTS * time * (delays * channels + out)
    else:
        side = 1 + layer.pool
        values = side**2 * time * sum(matrices.shape)
    # A block is a row of squares. Overlap is wasted, and each turn of the loop costs a part of a square.
    counts = range(1, min(max(_BLOCK_VALUES // values, 1), width // side) + 1)
    squares = min(counts, key=lambda count: math.ceil(width / side / count) * (count + 0.3))
    return _sweep(dataclasses.replace(layer, block=(side, side * squares)), x, matrices)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _sweep(layer: _Layer, x: jax.Array, matrices: jax.Array) -> _Pair:
    def step(wholes: _Pair, block: jax.Array, place: jax.Array) -> tuple[jax.Array, ...]:
        corners = _corner(place, over=1 + layer.pool), _corner(place)
        return tuple(map(jax.lax.dynamic_update_slice, wholes, layer.compute(block, matrices), corners))

    sides, first = np.array(layer.whole), (len(x), layer.kernel[4])
    shapes = (*first, *sides // (1 + layer.pool), x.shape[4]), (*first, *sides, 2)
    empty = tuple(jnp.zeros(shape, x.dtype) for shape in shapes)
    return _fold(step, empty, functools.partial(layer.read, x), layer.places(len(x)))


def _sweep_back(layer: _Layer, inputs: _Pair, cotangents: _Pair) -> _Pair:
    x, matrices = inputs

    def cut(whole: jax.Array, place: jax.Array, shrunk: int) -> jax.Array:
        sides = [side // shrunk for side in layer.block]
        part = jax.lax.dynamic_slice(whole, _corner(place, over=shrunk), (1, whole.shape[1], *sides, whole.shape[4]))
        rows, columns = (np.arange(sides[axis]) * shrunk >= place[3 + axis] for axis in (0, 1))
        return jnp.where((rows[:, None] & columns)[..., None], part, 0)

    def read(place: jax.Array) -> tuple[jax.Array, _Pair]:
        return layer.read(x, place), (cut(cotangents[0], place, 1 + layer.pool), cut(cotangents[1], place, 1))

    def step(totals: _Pair, parts: tuple[jax.Array, _Pair], place: jax.Array) -> _Pair:
        of_x, of_matrices = jax.vjp(layer.compute, parts[0], matrices)[1](parts[1])
        of_x += layer.read(totals[0], place)
        return jax.lax.dynamic_update_slice(totals[0], of_x, _corner(place, layer.stride)), totals[1] + of_matrices

    return _fold(step, (jnp.zeros_like(x), jnp.zeros_like(matrices)), read, layer.places(len(x)))


_sweep.defvjp(lambda layer, *inputs: (_sweep(layer, *inputs), inputs), _sweep_back)


def _fold(step: Callable[..., Any], start: Any, read: Callable[[jax.Array], Any], places: np.ndarray) -> Any:
    """Folds `step(total, read(place), place)`. It reads a turn ahead: fused with its users, a read is far slower."""

    def turn(carried: tuple[Any, Any], pair: tuple[Any, Any]) -> tuple[tuple[Any, Any], None]:
        return (step(*carried, pair[0]), read(pair[1])), None

    return jax.lax.scan(turn, (start, read(jnp.asarray(places[0]))), (places, np.roll(places, -1, 0)))[0][0]


def _corner(place: jax.Array, times: int = 1, over: int = 1) -> Sequence[Any]:
    return place[0], np.uint32(0), place[1] * times // over, place[2] * times // over, np.uint32(0)
