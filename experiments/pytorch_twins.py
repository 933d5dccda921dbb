"""The published networks in plain PyTorch, for `benchmark_models.py`.

They use the stock operators in PyTorch's default layout, as the originals do. All but TS-CAN run on this project's
parameters, so that the benchmark can check that it times the same function.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from rppg_jax.models.base import BATCH_STATS

Tensor = Any
Weights = dict[str, Any]
Contender = tuple[int, Callable[[], Any], Callable[[], Any]]


def contender(model: Any, params: Mapping[str, Any], clips: np.ndarray) -> Contender:
    """Returns a twin's parameter count, forward pass and training step on (clips, time, size, size, 3)."""
    network = {x.__name__: x for x in (physnet, efficientphys, physformer, factorizephys)}[model.name]
    learned = dict(params)
    statistics = learned.pop(BATCH_STATS, {})
    weights = _convert(learned, statistics)
    # EfficientPhys convolves frames, so its time comes before its channels.
    inputs = torch.tensor(np.ascontiguousarray(np.moveaxis(clips, -1, 2 if network is efficientphys else 1)))
    return _timed(lambda training: network(model, weights, inputs, training), _trained(weights))


def _timed(network: Callable[[bool], Tensor], parameters: list[Tensor]) -> Contender:
    optimizer = torch.optim.AdamW(parameters, 1e-3)

    def forward() -> np.ndarray:
        with torch.inference_mode():
            return network(False).numpy()

    def step() -> None:
        optimizer.zero_grad()
        ((network(True) - 1) ** 2).mean().backward()
        optimizer.step()

    return sum(values.numel() for values in parameters), forward, step


def _convert(params: Mapping[str, Any], statistics: Mapping[str, Any]) -> Weights:
    """Returns Flax parameters as tensors in the same tree, each layer with its running statistics beside them."""
    weights: Weights = {}
    for name, value in {**statistics, **params}.items():
        if isinstance(value, Mapping):
            weights[name] = _convert(value, statistics.get(name, {}))
        else:
            array = np.moveaxis(value, (-1, -2), (0, 1)) if name == "kernel" else value
            weights[name] = torch.tensor(np.ascontiguousarray(array), requires_grad=name in params)
    return weights


def _trained(weights: Weights) -> list[Tensor]:
    """Returns the tensors that an optimizer changes."""
    leaves = [leaf for x in weights.values() for leaf in (_trained(x) if isinstance(x, dict) else [x])]
    return [leaf for leaf in leaves if leaf.requires_grad]


def _shift(x: Tensor, depth: int) -> Tensor:
    """Moves a third of the channels of (frames, channels, height, width) a frame back, and a third forward."""
    windows, fold = x.unflatten(0, (-1, depth)), x.shape[1] // 3
    shifted = torch.zeros_like(windows)
    shifted[:, :-1, :fold] = windows[:, 1:, :fold]
    shifted[:, 1:, fold : 2 * fold] = windows[:, :-1, fold : 2 * fold]
    shifted[:, :, 2 * fold :] = windows[:, :, 2 * fold :]
    return shifted.flatten(0, 1)


def _norm(x: Tensor, layer: Weights, training: bool) -> Tensor:
    norm = layer["norm"]
    return functional.batch_norm(x, norm["mean"], norm["variance"], norm["scale"], norm["bias"], training)


def _block(x: Tensor, layer: Weights, training: bool, groups: int = 1) -> Tensor:
    padding = [side // 2 for side in layer["kernel"].shape[2:]]
    return _norm(functional.conv3d(x, layer["kernel"], padding=padding, groups=groups), layer, training)


def _dense(x: Tensor, layer: Weights) -> Tensor:
    return functional.linear(x, layer["kernel"], layer.get("bias"))


def _pointwise(x: Tensor, layer: Weights) -> Tensor:
    convolve = functional.conv3d if x.ndim == 5 else functional.conv2d
    return convolve(x, layer["kernel"].reshape(*layer["kernel"].shape[:2], *[1] * (x.ndim - 2)), layer.get("bias"))


def physnet(model: Any, weights: Weights, x: Tensor, training: bool) -> Tensor:
    pools = {1: (1, 2, 2), 3: (2, 2, 2), 5: (2, 2, 2), 7: (1, 2, 2)}
    for number in range(1, 10):
        x = _block(x, weights[f"encoder{number}"], training).relu_()
        x = functional.max_pool3d(x, pools[number]) if number in pools else x
    for layer in (weights["decoder1"], weights["decoder2"]):
        x = functional.conv_transpose3d(x, layer["kernel"].transpose(0, 1), stride=(2, 1, 1), padding=(1, 0, 0))
        x = functional.elu(_norm(x, layer, training))
    return _dense(x.mean((3, 4)).mT, weights["output"])[..., 0]


def efficientphys(model: Any, weights: Weights, x: Tensor, training: bool) -> Tensor:
    clips = len(x)
    x = _norm(x.diff(dim=1).flatten(0, 1), weights, training)
    for number in range(1, 5):
        layer = weights[f"motion{number}"]
        x = functional.conv2d(_shift(x, model.frame_depth), layer["kernel"], layer["bias"], padding=number % 2).tanh()
        if not number % 2:
            mask = _pointwise(x, weights[f"attention{number // 2}"]).sigmoid()
            x = functional.avg_pool2d(x * (0.5 * mask / mask.mean((2, 3), keepdim=True)), 2)
            x = functional.dropout(x, model.dropout[0], training)
    x = _dense(x.permute(0, 2, 3, 1).flatten(1), weights["hidden"]).tanh()
    return _dense(functional.dropout(x, model.dropout[1], training), weights["output"]).reshape(clips, -1)


def physformer(model: Any, weights: Weights, x: Tensor, training: bool) -> Tensor:
    def drop(x: Tensor) -> Tensor:
        return functional.dropout(x, model.dropout, training)

    def normalised_grid(tokens: Tensor, layer: Weights) -> Tensor:
        tokens = functional.layer_norm(tokens, tokens.shape[-1:], layer["scale"], layer["bias"], 1e-6)
        return tokens.mT.unflatten(2, grid)

    def with_difference(x: Tensor, layer: Weights) -> Tensor:
        neighbours = layer["kernel"][:, :, ::2].sum((2, 3, 4), keepdim=True)
        x = functional.conv3d(x, layer["kernel"], padding=1) - model.theta * functional.conv3d(x, neighbours)
        return _norm(x, layer, training)

    for number in (1, 2, 3):
        x = functional.max_pool3d(_block(x, weights[f"stem{number}"], training).relu_(), (1, 2, 2))
    x = functional.conv3d(x, weights["tubes"]["kernel"], weights["tubes"]["bias"], stride=4)
    grid, tokens = x.shape[2:], x.flatten(2).mT
    for number in range(1, model.depth + 1):
        block = weights[f"block{number}"]
        x = normalised_grid(tokens, block["attention_norm"])
        parts = with_difference(x, block["query"]), with_difference(x, block["key"]), _pointwise(x, block["value"])
        query, key, value = (part.flatten(2).unflatten(1, (model.heads, -1)) for part in parts)
        mixed = drop((query.mT @ key / model.temperature).softmax(-1)) @ value.mT
        tokens = tokens + drop(_dense(mixed.transpose(1, 2).flatten(2), block["mix"]))
        x = functional.elu(_block(normalised_grid(tokens, block["local_norm"]), block["expand"], training))
        x = functional.elu(_block(x, block["local"], training, groups=model.hidden))
        tokens = tokens + drop(_block(x, block["contract"], training).flatten(2).mT)
    x = tokens.mT.unflatten(2, grid)
    for number in (1, 2):
        x = functional.interpolate(x, scale_factor=(2, 1, 1))
        x = functional.elu(_block(x, weights[f"decoder{number}"], training))
    return _dense(x.mean((3, 4)).mT, weights["output"])[..., 0]


def factorizephys(model: Any, weights: Weights, x: Tensor, training: bool) -> Tensor:
    def above_least(x: Tensor) -> Tensor:
        return x - x.amin((1, 2, 3, 4), keepdim=True)

    def attend(x: Tensor, layers: Weights) -> Tensor:
        raised = above_least(x)
        narrow = _pointwise(raised, layers["narrow"]).relu_()
        matrix = narrow.reshape(len(x), x.shape[2], -1)
        with torch.no_grad():
            column = torch.full_like(matrix[:, :, :1], x.shape[2] ** -0.5)
            row = torch.ones_like(matrix[:, :1])
            for _ in range(model.steps):
                row = row * (column.mT @ matrix) / (column.mT @ column * row + 1e-6)
                column = column * (matrix @ row.mT) / (row @ row.mT * column + 1e-6)
        row = row * (column.mT @ matrix) / (column.mT @ column * row + 1e-6)
        mask = _pointwise(_pointwise((column @ row).reshape(narrow.shape), layers["mix"]).relu_(), layers["widen"])
        return x + functional.instance_norm((raised + 1) * (above_least(mask) + 1))

    x = functional.instance_norm(x.diff(dim=2))
    for number in range(1, 12):
        stride, border = 2 if number in (2, 5) else 1, int(number == 1)
        x = functional.conv3d(x, weights[f"layer{number}"]["kernel"], None, (1, stride, stride), (1, border, border))
        x = functional.instance_norm(x.tanh())
        x = functional.dropout3d(x, model.dropout, training) if number in (3, 6, 9) else x
        x = attend(x, weights["attention"]) if number == 9 and model.attention else x
    return functional.conv3d(x, weights["output"]["kernel"], padding=(1, 0, 0)).flatten(1)


def ts_can(motion: np.ndarray, appearance: np.ndarray) -> Contender:
    """Takes (windows, 10, 36, 36, 3) inputs, and has weights of its own."""

    def branch() -> Any:
        shapes = ((3, 32, 1), (32, 32, 0), (32, 64, 1), (64, 64, 0))
        return torch.nn.ModuleList(torch.nn.Conv2d(fan_in, out, 3, padding=pad) for fan_in, out, pad in shapes)

    moving, looking = branch(), branch()
    attending = torch.nn.ModuleList(torch.nn.Conv2d(width, 1, 1) for width in (32, 64))
    hidden, output = torch.nn.Linear(3136, 128), torch.nn.Linear(128, 1)
    parameters = list(torch.nn.ModuleList([moving, looking, attending, hidden, output]).parameters())
    inputs = [torch.from_numpy(x.reshape(-1, *x.shape[2:]).transpose(0, 3, 1, 2).copy()) for x in (motion, appearance)]

    def network(training: bool) -> Any:
        x, look = inputs
        for stage in range(2):
            if stage:
                look = functional.dropout(functional.avg_pool2d(look, 2), 0.25, training)
            for layer in (2 * stage, 2 * stage + 1):
                x, look = torch.tanh(moving[layer](_shift(x, motion.shape[1]))), torch.tanh(looking[layer](look))
            mask = torch.sigmoid(attending[stage](look))
            x = x * (0.5 * mask / mask.mean((2, 3), keepdim=True))
            x = functional.dropout(functional.avg_pool2d(x, 2), 0.25, training)
        return output(functional.dropout(torch.tanh(hidden(x.flatten(1))), 0.5, training))

    return _timed(network, parameters)
