"""Size and speed of exported models, and how well ONNX Runtime agrees with JAX on the first 30 s of real videos.

python experiments/benchmark_export.py --video=DATA/ubfc
python experiments/benchmark_export.py --models= --cans
npm install onnxruntime-web && python experiments/benchmark_export.py --web=node_modules/onnxruntime-web/dist
"""

import itertools
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from absl import flags

from rppg_jax.cli.script import run_script
from rppg_jax.clip import BODY, WHITE, Clip
from rppg_jax.export.onnx_file import as_exported, largest_error, made_up_clip, open_onnx, run_onnx, write_onnx
from rppg_jax.face.extract import extract_clip
from rppg_jax.method import SAMPLE_RATE_HZ
from rppg_jax.models.base import Model, Params
from rppg_jax.models.registry import CAN_NAMES, get_model
from rppg_jax.readout.evidence import Sources
from rppg_jax.readout.settings import DEFAULT_BAND_BPM, Settings
from rppg_jax.readout.vitals import read_vitals
from rppg_jax.runtime import enable_compilation_cache
from rppg_jax.video import read_frames
from rppg_jax.video.find import find_videos
from rppg_jax.weights import load_weights

_VIDEO = flags.DEFINE_multi_string("video", [], "A video with 30 s of one face, or a folder of them. May be repeated.")
_MODELS = flags.DEFINE_list("models", ["patch_can", "mtts_can", "distraction"], "Packaged names or checkpoints.")
_CANS = flags.DEFINE_bool("cans", False, "Also time the eight CANs at the paper's size, with random weights.")
_WEB = flags.DEFINE_string("web", None, "The dist folder of onnxruntime-web, to run each model in Chromium too.")
_FRAMES, _CAN_FRAMES = 900, 181


def even_clip(video: str, models: list[Model]) -> Clip:
    """Returns the first frames of a video's crops, resampled as a method would."""
    crops = list(dict.fromkeys([*(crop for model in models for crop in model.crops), BODY]))
    frames = itertools.takewhile(lambda frame: frame.time_s < _FRAMES / SAMPLE_RATE_HZ + 1, read_frames(video))
    clip, times_s = extract_clip(frames, crops, name=video), np.arange(_FRAMES) / SAMPLE_RATE_HZ
    span = max(clip.spans(bridge=True), key=lambda span: span.stop - span.start)
    views = {crop: np.rint(WHITE * span.sample(crop, span.start_s + times_s)).astype(np.uint16) for crop in crops}
    return Clip(video, times_s, views, np.ones(_FRAMES, bool), np.full((_FRAMES, 4), np.nan, np.float32))


def row(name: str, model: Model, params: Params, frames: int, clips: list[Clip]) -> str:
    model = as_exported(model)
    with tempfile.TemporaryDirectory() as folder:
        error = write_onnx(Path(folder) / "model.onnx", model, params, frames=frames)
        data = (Path(folder) / "model.onnx").read_bytes()
    session, made_up, costs_s = open_onnx(data), made_up_clip(model.crops, frames), []
    for _ in range(3):
        started_s = time.process_time()
        run_onnx(session, made_up)
        costs_s.append(time.process_time() - started_s)
    method, settings = model.method(params), Settings.of(10, 1, 0, DEFAULT_BAND_BPM)
    errors, gaps_bpm = [], []
    for clip in clips:
        pair = run_onnx(session, clip), method(clip)
        errors.append(largest_error(*pair))
        results = [read_vitals(Sources(clip, waveforms, settings), method) for waveforms in pair]
        rates_bpm = [[one.breathing_rate_bpm or 0, *(w.heart_rate_bpm for w in one.windows)] for one in results]
        gaps_bpm.append(np.abs(np.diff(np.array(rates_bpm, float), axis=0)).max())
    cells = [name, f"{len(data) / 1e6:.1f}", f"{1e3 * min(costs_s) / frames:.2f}", f"{error:.0e}"]
    cells += [f"{np.max(errors):.0e}", f"{np.max(gaps_bpm):.2f}"] if clips else ["", ""]
    if _WEB.value:
        from onnx_web import run_in_browser  # Only this needs Playwright.

        clip = clips[0] if clips else made_up
        found, cost_s = run_in_browser(Path(_WEB.value), data, clip)
        cells += [f"{1e3 * cost_s / frames:.2f}", f"{largest_error(found, method(clip)):.0e}"]
    return f"| {' | '.join(cells)} |"


def run() -> None:
    enable_compilation_cache()
    stored = {name: load_weights(name) for name in _MODELS.value}
    videos = find_videos(_VIDEO.value, timed=False) if _VIDEO.value else []
    clips = [even_clip(video, [model for model, _ in stored.values()]) for video in videos]
    columns = ["Model", "MB", "CPU ms a frame", "Error, made-up clip", "Error, videos", "Rates differ by"]
    columns += ["In Chromium, ms a frame", "Error there"] if _WEB.value else []
    print(f"| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")
    for name, (model, params) in stored.items():
        print(row(name, model, params, _FRAMES, clips), flush=True)
    for name in CAN_NAMES if _CANS.value else ():
        model = get_model(name)
        print(row(f"{name}, paper's size", model, jax.jit(model.init)(jax.random.key(0)), _CAN_FRAMES, []), flush=True)


if __name__ == "__main__":
    run_script(run)
