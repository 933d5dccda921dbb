"""The classical methods as `Method`s: skin traces in, waveforms that cover 40-200 bpm out."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from rppg_jax.baselines.chrominance import chrom, pos
from rppg_jax.baselines.ica import ica
from rppg_jax.baselines.projections import green, lgi, omit, pbv
from rppg_jax.baselines.tarassenko import BREATHING, HEART, tarassenko
from rppg_jax.clip import BODY, FACE, Span
from rppg_jax.face.skin import skin_traces
from rppg_jax.method import SAMPLE_RATE_HZ, Method, Waveforms
from rppg_jax.signal.filters import bandpass
from rppg_jax.signal.padding import pad

__all__ = ["pulse_from_traces"]

BAND_HZ = (0.5, 4.0)
"""Wider than the papers' 0.7-2.5 Hz, so that every rate from 40 to 200 bpm passes."""

_CHUNK = 1024

_UNFILTERED: dict[str, Callable[..., jax.Array]] = {
    "green": green,
    "pos": functools.partial(pos, sample_rate_hz=SAMPLE_RATE_HZ),
    "lgi": lgi,
    "pbv": pbv,
    "omit": omit,
}
_FILTERED: dict[str, Callable[..., jax.Array]] = {
    "chrom": chrom,
    "ica": ica,
    "ica_significance": functools.partial(ica, selection="significance"),
}


def pulse_from_traces(name: str, skin: np.ndarray, reference: np.ndarray | None = None) -> np.ndarray:
    """Returns the (..., samples) pulse of the method `name` from (..., 3, samples) traces at `SAMPLE_RATE_HZ`.

    Only `tarassenko` reads `reference`, the traces of a region without skin; with none it cancels no poles.
    """
    if name not in METHODS:
        raise ValueError(f"no classical method is called {name!r}; choose from {', '.join(METHODS)}")
    traces, length = pad(skin), skin.shape[-1]
    if name == "tarassenko":
        others = np.zeros_like(traces) if reference is None else pad(reference)
        pulse = tarassenko(traces, others, sample_rate_hz=SAMPLE_RATE_HZ, settings=HEART, length=length)
    elif name in _FILTERED:
        pulse = _FILTERED[name](traces, sample_rate_hz=SAMPLE_RATE_HZ, band_hz=BAND_HZ, length=length)
    else:
        pulse = _UNFILTERED[name](traces, length=length)
        pulse = bandpass(pulse, sample_rate_hz=SAMPLE_RATE_HZ, band_hz=BAND_HZ, order=3, length=length)
    return np.array(pulse)[..., :length]


def _run(name: str, span: Span) -> Waveforms:
    return Waveforms(pulse=pulse_from_traces(name, skin_traces(span, span.grid_s(SAMPLE_RATE_HZ))[0]))


def _run_tarassenko(span: Span) -> Waveforms:
    grid_s = span.grid_s(SAMPLE_RATE_HZ)
    skin, wall = skin_traces(span, grid_s)[0], _wall_traces(span, grid_s)
    breathing = tarassenko(pad(skin), pad(wall), sample_rate_hz=SAMPLE_RATE_HZ, settings=BREATHING, length=len(grid_s))
    return Waveforms(pulse_from_traces("tarassenko", skin, wall), np.array(breathing)[: len(grid_s)])


def _wall_traces(span: Span, grid_s: np.ndarray) -> np.ndarray:
    """Returns (3, samples) mean RGB well to either side of the head.

    Nearer the face, ears and neck would cancel the pulse; lower down, the shoulders would cancel the breathing.
    """
    chunks = (span.sample(BODY, grid_s[start : start + _CHUNK]) for start in range(0, len(grid_s), _CHUNK))
    return np.concatenate([chunk[:, : BODY.size // 2 - 1, [0, 1, -2, -1]].mean((1, 2)) for chunk in chunks]).T


METHODS: dict[str, Method] = {
    name: Method(name, (FACE,), functools.partial(_run, name), needs_colour=name != "green")
    for name in ("green", "chrom", "pos", "ica", "ica_significance", "lgi", "pbv", "omit")
} | {"tarassenko": Method("tarassenko", (FACE, BODY), _run_tarassenko)}
