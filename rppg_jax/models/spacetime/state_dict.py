"""Taking layers out of a PyTorch state dict, in this package's layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from flax import traverse_util

from rppg_jax.models.base import BATCH_STATS


class Converter:
    """Collects parameters under paths such as `block1/query`. A missing or unusable tensor is a ValueError."""

    def __init__(self, tensors: Mapping[str, np.ndarray]) -> None:
        self._tensors = tensors
        self._unused = dict.fromkeys(name for name in tensors if not name.endswith(".num_batches_tracked"))
        self._params: dict[str, np.ndarray] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._tensors

    def take(self, name: str, axes: int) -> np.ndarray:
        if name not in self._tensors:
            raise ValueError(f"it lacks {name!r}")
        values = self._tensors[name]
        if values.ndim != axes or not values.size:
            raise ValueError(f"{name} has the shape {values.shape}")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} is NaN or infinite; the training that wrote it had diverged")
        self._unused.pop(name, None)
        return values

    def put(self, path: str, values: np.ndarray) -> np.ndarray:
        self._params[path] = np.ascontiguousarray(values)
        return values

    def kernel(self, path: str, name: str, axes: int = 5) -> np.ndarray:
        """Converts and returns the weight of a convolution or a linear layer, as (..., in, out)."""
        return self.put(f"{path}/kernel", np.moveaxis(self.take(f"{name}.weight", axes), (0, 1), (-1, -2)))

    def bias(self, path: str, name: str) -> None:
        self.put(f"{path}/bias", self.take(f"{name}.bias", 1))

    def dense(self, path: str, name: str, axes: int, *, bias: bool = True) -> np.ndarray:
        """Converts a linear layer or a convolution of one pixel, and returns its (in, out) kernel."""
        kernel = self.kernel(path, name, axes)
        if bias:
            self.bias(path, name)
        return self.put(f"{path}/kernel", kernel.reshape(-1, kernel.shape[-1]))

    def scale_and_bias(self, path: str, name: str) -> None:
        self.put(f"{path}/scale", self.take(f"{name}.weight", 1))
        self.bias(path, name)

    def batch_norm(self, path: str, name: str, *, after: str | None = None) -> None:
        """Converts a batch normalisation, taking into its mean any bias of the layer `after`."""
        self.scale_and_bias(path, name)
        mean, variance = (self.take(f"{name}.running_{part}", 1) for part in ("mean", "var"))
        if (variance < 0).any():
            raise ValueError(f"{name} has a negative variance")
        self.put(
            f"{BATCH_STATS}/{path}/mean", mean - self.take(f"{after}.bias", 1) if f"{after}.bias" in self else mean
        )
        self.put(f"{BATCH_STATS}/{path}/variance", variance)

    def normalised_convolution(self, path: str, convolution: str, norm: str) -> np.ndarray:
        """Converts a `NormalisedConvolution`, and returns its kernel."""
        self.batch_norm(f"{path}/norm", norm, after=convolution)
        return self.kernel(path, convolution)

    def params(self) -> dict[str, Any]:
        return traverse_util.unflatten_dict(self._params, sep="/")

    def unused(self) -> list[str]:
        return list(self._unused)


def require_colour(kernel: np.ndarray) -> None:
    """Refuses a first layer's kernel that reads anything but RGB."""
    if kernel.shape[-2] != 3:
        raise ValueError(
            f"it reads {kernel.shape[-2]} channels, as for thermal or stacked inputs, and only RGB is given"
        )
