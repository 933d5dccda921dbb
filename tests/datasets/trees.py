"""Tiny raw datasets with a planted pulse, and the check that it comes back."""

import functools
import os
import sys

import cv2
import h5py
import numpy as np

from rppg_datasets.builder import RppgBuilder
from rppg_datasets.jobs import Job
from rppg_jax.clip import Clip
from rppg_jax.recording import Recording, Reference
from rppg_jax.synthetic.portrait import portrait_frames
from rppg_jax.video.write import write_video

RATE_BPM = 84.0


def ticks(duration_s, rate_hz, start_s=0.0):
    return start_s + np.arange(round(duration_s * rate_hz)) / rate_hz


def wave(times_s, rate_bpm=RATE_BPM):
    return np.cos(2 * np.pi * rate_bpm / 60 * np.asarray(times_s))


def frames(times_s, size=96):
    return np.stack(list(portrait_frames(0, heart_rate_bpm=RATE_BPM, times_s=times_s, size=size)))


def save_video(path, times_s, frame_rate_hz):
    """Writes frames taken at `times_s` under a header that says they are evenly spaced."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lossless = {"options": {"qp": 0, "preset": "ultrafast"}}
    settings = {"codec": "rawvideo", "pixel_format": "bgr24"} if path.suffix == ".avi" else lossless
    write_video(path, frames(times_s), frame_rate_hz=frame_rate_hz, **settings)


def save_images(folder, names, times_s):
    folder.mkdir(parents=True, exist_ok=True)
    for name, frame in zip(names, frames(times_s), strict=True):
        options = [cv2.IMWRITE_JPEG_QUALITY, 100] if name.endswith(".jpg") else []
        (folder / name).write_bytes(cv2.imencode(name[-4:], frame[..., ::-1], options)[1].tobytes())


def save_matlab_v73(path, **arrays):
    """MATLAB writes HDF5 after a header of its own, with the axes reversed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w", userblock_size=512) as file:
        for key, array in arrays.items():
            file[key] = np.atleast_2d(array).T


def afrl_arrays(times_s):
    """Returns the true pixels and the preprocessed arrays, with a frame fewer than `times_s`."""
    pixels = np.stack(
        [cv2.resize(f.astype(np.float32), (36, 36), interpolation=cv2.INTER_AREA) for f in frames(times_s, 72)]
    )
    motion = np.diff(pixels, axis=0) / (pixels[1:] + pixels[:-1])
    both = [(values - values.mean()) / values.std() for values in (motion, pixels[:-1])]
    labels = {"dysub": np.diff(wave(times_s)), "drsub": np.diff(wave(times_s, 40))}
    return pixels[:-1], {"dXsub": np.concatenate(both, axis=-1), **labels}


def best_sinusoid(times_s, values):
    """Returns the rate in bpm of the least-squares sinusoid, and its phase mid-way as a unit complex number."""
    rates_bpm = np.arange(30, 180, 0.25)
    angles = 2 * np.pi * rates_bpm[:, None] / 60 * (times_s - times_s.mean())
    bases = np.stack([np.cos(angles), np.sin(angles), np.ones_like(angles)], axis=-1)
    weights = np.linalg.pinv(bases) @ values
    best = np.square(np.einsum("rtk,rk->rt", bases, weights) - values).sum(axis=1).argmin()
    phase = complex(*weights[best, :2])
    return rates_bpm[best], phase / abs(phase)


def assert_planted(recording, crop=None):
    """The crops and the reference both beat at the planted rate, within 50 ms of each other."""
    clip = recording.clip
    pulse, known = recording.pulse.at(clip.times_s)
    known &= clip.found
    assert known.mean() > 0.6
    darkness = -clip.crops[crop or next(iter(clip.crops))][..., 1].mean(axis=(1, 2))
    seen_bpm, seen_phase = best_sinusoid(clip.times_s[known], darkness[known] - darkness[known].mean())
    felt_bpm, felt_phase = best_sinusoid(clip.times_s[known], pulse[known].astype(np.float64))
    assert abs(seen_bpm - RATE_BPM) <= 2
    assert abs(felt_bpm - RATE_BPM) <= 1
    assert abs(np.angle(seen_phase / felt_phase)) / (2 * np.pi) * 60 / RATE_BPM < 0.05


def random_recording(seed, *, name, crops, count=4):
    rng = np.random.default_rng(seed)
    pixels = {crop: rng.integers(0, 65536, (count, crop.size, crop.size, 3), np.uint16) for crop in crops}
    poses = np.where(rng.random((count, 1)) < 0.3, np.nan, rng.random((count, 4))).astype(np.float32)
    clip = Clip(name, np.arange(count) / 29.97, pixels, np.isfinite(poses[:, 0]), poses)
    pulse = Reference(ticks(1, 7, -0.1), rng.random(7, np.float32), rng.random(7) < 0.8)
    return Recording(clip, f"s{seed // 2}", "ruhé", {"glasses": "true"}, pulse=pulse)


class Toy(RppgBuilder, skip_registration=True):
    """A recording for each text file, which holds its seed. Every read is logged beside it."""

    name = "toy"
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Write text files."
    KNOWN_BAD = {"r1": "a loose sensor"}  # noqa: RUF012

    def _find(self, manual_dir):
        for path in sorted(manual_dir.glob("*.txt")):
            yield Job(path.stem, functools.partial(_read_toy, path), "test" if path.stem == "r0" else "train")


def _read_toy(path, *, name, crops):
    with open(path.parent / "reads.log", "a") as log:
        print(name, os.getpid(), "jax" in sys.modules, file=log)
    if path.read_text() == "die":
        os._exit(1)
    if path.read_text() == "interrupt":
        raise KeyboardInterrupt
    return random_recording(int(path.read_text()), name=name, crops=crops)
