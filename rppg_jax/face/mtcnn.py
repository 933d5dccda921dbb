"""The three networks of MTCNN (Zhang et al. 2016) in NumPy, on the weights in the `mtcnn` wheel.

NumPy rather than JAX: the shapes change with every frame size, and detection starts before JAX has loaded.
"""

import functools
import hashlib
import importlib.util
import math
from pathlib import Path

import lz4.frame
import numpy as np

# For each network: the file's SHA-256, its hidden layers' kernel shapes, and its heads' widths.
_NETWORKS: dict[str, tuple[str, list[tuple[int, ...]], list[int]]] = {
    "pnet": (
        "ea6b0c3e685ebee3165326ad6484acc95f2ef78f1c94fbf40a55704fa989f7b5",
        [(3, 3, 3, 10), (3, 3, 10, 16), (3, 3, 16, 32)],
        [4, 2],
    ),
    "rnet": (
        "cb00e6460f3c98b0bfafaba3c0a0ded4bdf6e62cee7174d969e8670d7e757fee",
        [(3, 3, 3, 28), (3, 3, 28, 48), (2, 2, 48, 64), (576, 128)],
        [4, 2],
    ),
    "onet": (
        "94f6ea2f4cf985275ee958cdd762d17b6009348a4fb9d8c6be39ba73ffd22ca3",
        [(3, 3, 3, 32), (3, 3, 32, 64), (3, 3, 64, 64), (2, 2, 64, 128), (1152, 256)],
        [4, 10, 2],
    ),
}
# Max pooling after each hidden layer, at stride 2: its size, and whether it pads.
_POOLS = {"pnet": [(2, True)], "rnet": [(3, True), (3, False)], "onet": [(3, True), (3, False), (2, True)]}
# The last bytes of the header that joblib writes before each array.
_HEADER_END = b"K\x10ub"


@functools.cache
def _load(name: str) -> tuple[list[list[np.ndarray]], list[list[np.ndarray]]]:
    """Returns (kernel, bias, slope) for each hidden layer and (kernel, bias) for each head.

    The files are pickles. They are never unpickled: the digest fixes their layout, and the numbers are sliced out.
    """
    digest, kernels, heads = _NETWORKS[name]
    spec = importlib.util.find_spec("mtcnn")  # Importing it would import TensorFlow.
    path = Path(spec.origin if spec and spec.origin else "mtcnn/").parent / "assets" / "weights" / f"{name}.lz4"
    packed = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(packed).hexdigest() != digest:
        raise ImportError(f"{path}: the face detector's weights are missing or changed; pip install mtcnn==1.0.0")
    data, position = lz4.frame.decompress(packed), 0

    def take(*shape: int) -> np.ndarray:
        nonlocal position
        padding = data.index(_HEADER_END, position) + len(_HEADER_END)
        start = padding + 1 + data[padding]
        position = start + 4 * math.prod(shape)
        return np.frombuffer(data[start:position], "<f4").reshape(shape)

    hidden = [[take(*shape), take(shape[-1]), take(shape[-1])] for shape in kernels]
    return hidden, [[take(kernels[-1][-1], width), take(width)] for width in heads]


def run(name: str, images: np.ndarray) -> list[np.ndarray]:
    """Applies `pnet` (any size from 12 px), `rnet` (24 px) or `onet` (48 px) to (batch, height, width, 3) RGB in 0-1.

    Returns the shifts of the left, top, right and bottom edges in box widths; for `onet`, five x and five y of
    landmarks as shares of the box; and the probability of a face. `pnet` gives them for each 12 px cell at stride 2.
    """
    hidden, heads = _load(name)
    x = images * np.float32(2) - np.float32(1)
    for index, (kernel, bias, slope) in enumerate(hidden):
        x = _convolve(x, kernel) if kernel.ndim == 4 else x.transpose(0, 2, 1, 3).reshape(len(x), -1) @ kernel
        x += bias
        x += np.minimum(x, 0) * (slope - 1)
        if index < len(_POOLS[name]):
            x = _pool(x, *_POOLS[name][index])
    *outputs, logits = (x @ kernel + bias for kernel, bias in heads)
    return [*outputs, 0.5 + 0.5 * np.tanh((logits[..., 1] - logits[..., 0]) / 2)]


def _convolve(x: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    (batch, height, width, channels), size = x.shape, len(kernel)
    x = np.ascontiguousarray(x)
    # A patch's row is one run of memory, which makes gathering the patches quick.
    shape = (batch, height - size + 1, width - size + 1, size, size * channels)
    patches = np.ndarray(shape, x.dtype, x, strides=(*x.strides[:3], x.strides[1], x.itemsize))
    flat = kernel.reshape(-1, kernel.shape[-1])
    return (patches.reshape(-1, len(flat)) @ flat).reshape(*shape[:3], -1)


def _pool(x: np.ndarray, size: int, padded: bool) -> np.ndarray:
    for _ in range(2):
        length = x.shape[1]
        count = (length + 1) // 2 if padded else (length - size) // 2 + 1
        before = max(2 * count - 2 + size - length, 0) // 2
        pooled = x[:, : 2 * count : 2].copy()
        for shift in set(range(-before, size - before)) - {0}:
            first = int(shift < 0)
            others = x[:, 2 * first + shift :: 2][:, : count - first]
            part = pooled[:, first : first + others.shape[1]]
            np.maximum(part, others, out=part)
        x = pooled.swapaxes(1, 2)
    return x
