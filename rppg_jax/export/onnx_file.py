"""Writing a model as one ONNX file, from crops to waveforms, once ONNX Runtime is seen to agree with JAX."""

import dataclasses
import json
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import rppg_jax
from rppg_jax.clip import BODY, WHITE, Clip, Crop
from rppg_jax.errors import InputError
from rppg_jax.export.convert import require_converter, to_onnx
from rppg_jax.export.inputs import FORMAT_VERSION, description_path
from rppg_jax.files import PathLike, atomic_path
from rppg_jax.method import SAMPLE_RATE_HZ, Waveforms
from rppg_jax.models import settings
from rppg_jax.models.base import Model, Params
from rppg_jax.models.can.model import Can
from rppg_jax.models.distraction.model import Distraction

# Rounding gives far less, even where it tips a pixel over a mask's threshold. A wrong operation gives far more.
_MAX_ERROR = 0.01


def write_onnx(
    path: PathLike,
    model: Model,
    params: Params,
    *,
    frames: int,
    pulse_only: bool = False,
    tell: Callable[[str], object] = lambda _: None,
) -> float:
    """Writes the file for clips of `frames` frames, and its description. Returns its error on a made-up clip.

    With `pulse_only`, the model's other outputs are left out. `tell` is given the name of each stage as it begins.
    """
    if not hasattr(model, "waveforms"):
        raise InputError(f"{path}: {model.name} cannot be exported; choose patch_can, distraction or a CAN")
    require_converter()
    model = as_exported(model)
    crops = {"body" if index and crop == BODY else "face": crop for index, crop in enumerate(model.crops)}
    shapes = {name: (frames, crop.size, crop.size, 3) for name, crop in crops.items()}
    whole = model.waveforms

    def waveforms(*views: Any) -> dict[str, Any]:
        return {name: x for name, x in whole(params, *views).items() if name == "pulse" or not pulse_only}

    tell("Converting")
    try:
        graph = to_onnx(waveforms, shapes, model.name)
    except NotImplementedError as fault:
        raise InputError(f"{path}: this {model.name} has a setting that cannot be converted ({fault})") from fault
    metadata = {
        "format_version": FORMAT_VERSION,
        "written_by": f"rppg-jax {rppg_jax.__version__}",
        "model": settings.to_json(model),
        "sample_rate_hz": SAMPLE_RATE_HZ,
        "crops": {name: settings.to_json(crop) for name, crop in crops.items()},
        "inputs": shapes,
        "outputs": {output.name: [frames] for output in graph.graph.output},
    }
    for key, value in metadata.items():
        graph.metadata_props.add(key=key, value=json.dumps(value))
    graph.doc_string = "Waveforms from face crops, which are float32 RGB from 0 to 1. Not a medical device."
    data = graph.SerializeToString()

    tell("Checking it against JAX")
    clip = made_up_clip(model.crops, frames)
    try:
        found = run_onnx(open_onnx(data), clip)
    except Exception as fault:  # ONNX Runtime's errors have no base of their own.
        raise InputError(
            f"{path}: not written, since ONNX Runtime refuses it ({fault}); try another jax2onnx"
        ) from fault
    wanted = model.method(params)(clip)
    error = largest_error(found, Waveforms(wanted.pulse) if pulse_only else wanted)
    if not error <= _MAX_ERROR:
        raise InputError(
            f"{path}: not written, since its waveforms are {error:.2g} deviations from JAX's; try another jax2onnx"
        )
    with atomic_path(os.path.realpath(description_path(path))) as described:
        described.write_text(json.dumps(metadata, indent=2) + "\n", "utf-8")
        with atomic_path(os.path.realpath(path)) as temporary:
            temporary.write_bytes(data)
    return error


def as_exported(model: Any) -> Any:
    """Returns the model that a file holds. A CAN's file has the one input `face`, so it does without the shoulders."""
    if isinstance(model, Distraction):
        return dataclasses.replace(model, encoder=as_exported(model.encoder))
    return settings.override(model, ["preprocessing.shoulders=false"]) if isinstance(model, Can) else model


def open_onnx(data: bytes) -> Any:
    """Returns an ONNX Runtime session that uses one core."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    return onnxruntime.InferenceSession(data, options, ["CPUExecutionProvider"])


def run_onnx(session: Any, clip: Clip) -> Waveforms:
    """Runs an exported model on a clip that has its number of frames, at `SAMPLE_RATE_HZ`."""
    crops: Mapping[str, Any] = json.loads(session.get_modelmeta().custom_metadata_map["crops"])
    values = session.run(None, {name: clip.pixels(Crop(**crop)) for name, crop in crops.items()})
    return Waveforms(**{output.name: x for output, x in zip(session.get_outputs(), values, strict=True)})


def largest_error(found: Waveforms, wanted: Waveforms) -> float:
    """Returns the largest difference, in deviations of the wanted waveform. Qualities count as they are."""
    errors = [
        np.abs(getattr(found, name) - values).max() / (1 if name.endswith("quality") else max(values.std(), 1e-12))
        for name, values in vars(wanted).items()
        if values is not None and name not in ("light", "pulse_timing")  # These serve only this package's readout.
    ]
    return float(np.max(errors))


def made_up_clip(crops: tuple[Crop, ...], frames: int) -> Clip:
    """Returns random pictures with noise, a pulse and a changing light."""
    rng, times_s = np.random.default_rng(0), np.arange(frames) / SAMPLE_RATE_HZ
    views = {}
    for crop in crops:
        shape = crop.size, crop.size, 3
        picture = rng.uniform(0.2, 0.7, shape)
        gains = 1 + 0.01 * np.sin(np.outer(times_s, [7.5, 1.6, 11])) @ rng.random((3, picture.size))
        noise = 0.003 * rng.standard_normal((frames, *shape), np.float32)
        views[crop] = (WHITE * (picture * gains.reshape(-1, *shape) + noise)).astype(np.uint16)
    return Clip("the check", times_s, views, np.ones(frames, bool), np.ones((frames, 4), np.float32))
