"""rPPG-Toolbox's PhysFormer files."""

import itertools
from typing import Any

from rppg_jax.models.spacetime.state_dict import Converter, require_colour

MARK = "transformer1.blocks.0.attn.proj_q.0.conv.weight"
NOT_IN_FILE = ("heads", "theta")

_NORMALISED = {
    "query": ("attn.proj_q.0.conv", "attn.proj_q.1"),
    "key": ("attn.proj_k.0.conv", "attn.proj_k.1"),
    "local": ("pwff.STConv.0", "pwff.STConv.1"),
    "contract": ("pwff.fc2.0", "pwff.fc2.1"),
}


def convert(file: Converter) -> dict[str, Any]:
    stems = [file.normalised_convolution(f"stem{i + 1}", f"Stem{i}.0", f"Stem{i}.1") for i in range(3)]
    require_colour(stems[0])
    file.kernel("tubes", "patch_embedding")
    file.bias("tubes", "patch_embedding")
    each = next(count for count in itertools.count(1) if f"transformer1.blocks.{count}.proj.weight" not in file)
    for number, (third, index) in enumerate(itertools.product((1, 2, 3), range(each)), 1):
        path, name = f"block{number}", f"transformer{third}.blocks.{index}"
        for role, (convolution, norm) in _NORMALISED.items():
            file.normalised_convolution(f"{path}/{role}", f"{name}.{convolution}", f"{name}.{norm}")
        hidden = file.normalised_convolution(f"{path}/expand", f"{name}.pwff.fc1.0", f"{name}.pwff.fc1.1").shape[-1]
        file.dense(f"{path}/value", f"{name}.attn.proj_v.0", 5, bias=False)
        file.dense(f"{path}/mix", f"{name}.proj", 2)
        file.scale_and_bias(f"{path}/attention_norm", f"{name}.norm1")
        file.scale_and_bias(f"{path}/local_norm", f"{name}.norm2")
    for path, name in (("decoder1", "upsample"), ("decoder2", "upsample2")):
        file.normalised_convolution(path, f"{name}.1", f"{name}.2")
    file.dense("output", "ConvBlockLast", 3)
    return {"width": stems[2].shape[-1], "hidden": hidden, "depth": 3 * each}
