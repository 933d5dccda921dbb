"""Draws RADIANT's blocks on the face, the best signals, and the pulse and its spectrum beside the reference's.

python experiments/draw_radiant.py --dataset=synthetic/regions --data_dir=DATA/A --index=0 --index=1 --out=radiant.png
python experiments/draw_radiant.py --video=face.mp4 --landmarks=face.csv --out=radiant.png
"""

import jax
import numpy as np
from absl import app, flags
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from rppg_jax.cli.script import run_script
from rppg_jax.errors import InputError
from rppg_jax.face.extract import extract_clip
from rppg_jax.face.openface import read_openface
from rppg_jax.face.regions import mean_picture
from rppg_jax.files import atomic_path, check_output
from rppg_jax.method import SAMPLE_RATE_HZ, Method
from rppg_jax.models.radiant.model import Radiant
from rppg_jax.models.radiant.signals import tokens
from rppg_jax.models.radiant.traces import ROW, as_span
from rppg_jax.recording import Recording
from rppg_jax.signal.spectra import peak_frequency, periodogram
from rppg_jax.video.read import read_frames
from rppg_jax.weights import load_weights

_CHECKPOINT = flags.DEFINE_string("checkpoint", "radiant", "A RADIANT's checkpoint, run folder or packaged name.")
_VIDEO = flags.DEFINE_string("video", None, "A video.")
_LANDMARKS = flags.DEFINE_string("landmarks", None, "With --video: its OpenFace CSV.")
_DATASET = flags.DEFINE_string("dataset", None, "A prepared dataset, in place of --video.")
_DATA_DIR = flags.DEFINE_string("data_dir", None, "Where it was prepared.")
_SPLIT = flags.DEFINE_string("split", "all", "Which of its splits.")
_INDEX = flags.DEFINE_multi_integer("index", [0], "Which recording. May be repeated.", lower_bound=0)
_OUT = flags.DEFINE_string("out", None, "The picture to write.", required=True)
flags.mark_flags_as_mutual_exclusive(["video", "dataset"], required=True)

_SHOWN_SAMPLES = 300
_SHOWN_SIGNALS = 8


def draw(figure: SubFigure, model: Radiant, method: Method, recording: Recording) -> None:
    """Draws the first ten seconds of a recording's longest span."""
    span = max(recording.clip.spans(), key=lambda span: span.last_s - span.start_s, default=None)
    if span is None or len(span.grid_s(SAMPLE_RATE_HZ)) < model.samples:
        raise InputError(f"{recording.clip.name}: no face is seen for a whole window; choose a longer recording")
    times_s = span.grid_s(SAMPLE_RATE_HZ)[: max(_SHOWN_SAMPLES, model.samples)]
    rows = figure.subplots(2 if recording.pulse is None else 3, 2)
    figure.suptitle(recording.clip.name)

    face, signals = rows[0]
    blocks = model.grid.blocks(span)
    face.imshow(mean_picture(span, model.grid.crop) * (0.4 + 0.6 * blocks.region[..., None]))
    for corner in blocks.corners:
        face.add_patch(Rectangle((corner.real, corner.imag), *[blocks.side_px] * 2, fill=False, color="red", lw=0.5))
    face.set(title=f"{len(blocks.corners)} blocks", xticks=[], yticks=[])

    row = as_span(**model.summarise(span)).sample(ROW, times_s[: model.samples])
    best = jax.jit(model.select)(model.padded(row))
    shown = np.asarray(tokens(best, colour=False))[:_SHOWN_SIGNALS, 0]
    signals.plot(np.linspace(times_s[0], times_s[model.samples - 1], shown.shape[1]), shown.T - 4 * np.r_[: len(shown)])
    signals.set(title=f"Best signals, quality {best.quality[: len(shown)].mean():.2f}", xlabel="s", yticks=[])

    pulse = method.run(span).pulse
    assert pulse is not None
    _wave_and_spectrum(rows[1], "Estimated pulse", times_s, pulse[: len(times_s)], model.band_hz)
    if recording.pulse is not None:
        _wave_and_spectrum(rows[2], "Reference", times_s, recording.pulse.at(times_s)[0], model.band_hz)


def _wave_and_spectrum(
    axes: list[Axes], title: str, times_s: np.ndarray, wave: np.ndarray, band_hz: tuple[float, float]
) -> None:
    frequencies_hz, power = periodogram(wave, sample_rate_hz=SAMPLE_RATE_HZ, taper="hann", fft_size=4096)
    peak_bpm = 60 * float(peak_frequency(frequencies_hz, power, band_hz=band_hz))
    inside = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    axes[0].plot(times_s, wave)
    axes[0].set(title=title, xlabel="s", yticks=[])
    axes[1].plot(60 * frequencies_hz[inside], np.asarray(power)[inside])
    axes[1].set(title=f"Power, peak at {peak_bpm:.0f} bpm" if peak_bpm > 0 else "No power", xlabel="bpm", yticks=[])


def _recordings(model: Radiant) -> list[Recording]:
    if _VIDEO.value:
        landmarks = read_openface(_LANDMARKS.value) if _LANDMARKS.value else None
        clip = extract_clip(read_frames(_VIDEO.value), model.crops, name=_VIDEO.value, landmarks=landmarks)
        return [Recording(clip, "", "")]
    import rppg_datasets

    recordings = rppg_datasets.load(str(_DATASET.value), data_dir=_DATA_DIR.value, split=_SPLIT.value)
    if max(_INDEX.value) >= len(recordings):
        raise InputError(f"{_DATASET.value}: has {len(recordings)} recordings; give an index below that")
    return [recordings[index] for index in _INDEX.value]


def run() -> None:
    if _LANDMARKS.value and not _VIDEO.value:
        raise app.UsageError("--landmarks goes with --video", exitcode=2)
    check_output(_OUT.value, filter(None, [_VIDEO.value, _LANDMARKS.value]))
    model, params = load_weights(_CHECKPOINT.value)
    if not isinstance(model, Radiant):
        raise InputError(f"{_CHECKPOINT.value}: holds {model.name}; give weights of radiant")
    recordings, method = _recordings(model), model.method(params)
    figure = Figure(figsize=(7 * len(recordings), 7.5), layout="constrained")
    for part, recording in zip(figure.subfigures(1, len(recordings), squeeze=False)[0], recordings, strict=True):
        draw(part, model, method, recording)
    with atomic_path(_OUT.value) as path:
        figure.savefig(path, dpi=110)
    print(f"Wrote {_OUT.value}")


if __name__ == "__main__":
    run_script(run)
