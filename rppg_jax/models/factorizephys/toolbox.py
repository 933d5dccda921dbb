"""rPPG-Toolbox's FactorizePhys files."""

from typing import Any

from rppg_jax.models.factorizephys.model import BIG_SIZE, SIZE
from rppg_jax.models.spacetime.state_dict import Converter, require_colour

_LAYERS = (
    *(f"rppg_feature_extractor.FeatureExtractor.{index}.conv_block_3d.0" for index in (0, 1, 2, 4, 5, 6)),
    *(f"rppg_head.conv_block.{index}.conv_block_3d.0" for index in range(3)),
    *(f"rppg_head.final_layer.{index}.conv_block_3d.0" for index in range(2)),
)
_ATTENTION = {"narrow": "pre_conv_block.0", "mix": "post_conv_block.0.conv", "widen": "post_conv_block.1"}

MARK = f"{_LAYERS[0]}.weight"
NOT_IN_FILE = ("attention", "steps", "residual")


def convert(file: Converter) -> dict[str, Any]:
    kernels = [file.kernel(f"layer{number}", name) for number, name in enumerate(_LAYERS, 1)]
    require_colour(kernels[0])
    file.kernel("output", "rppg_head.final_layer.2")
    shown = {
        "crop.size": BIG_SIZE if kernels[9].shape[1] == 4 else SIZE,
        "filters": [kernels[index].shape[-1] for index in (0, 1, 4)],
    }
    if not any(f"rppg_head.fsam.{name}.weight" in file for name in _ATTENTION.values()):
        return {**shown, "attention": "never"}
    for role, name in _ATTENTION.items():
        file.dense(f"attention/{role}", f"rppg_head.fsam.{name}", 5, bias=role == "narrow")
    # Only a run on a CPU trains and saves it.
    return {**shown, "offset": float(file.take("rppg_head.bias1", 0))} if "rppg_head.bias1" in file else shown
