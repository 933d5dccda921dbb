"""Measuring every face of a video a minute at a time, to compare the written file with its source."""

import collections
import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from rppg_jax.clip import FACE, Clip, Crop
from rppg_jax.face.extract import Cropper
from rppg_jax.face.geometry import Pose
from rppg_jax.face.skin import skin_traces
from rppg_jax.method import SAMPLE_RATE_HZ, Method, Waveforms
from rppg_jax.privacy.decoy import Decoy
from rppg_jax.privacy.elsewhere import Surroundings
from rppg_jax.privacy.result import TOLERANCE_BPM, Recovery
from rppg_jax.readout.evidence import Sources
from rppg_jax.readout.heart import heart_rhythm
from rppg_jax.readout.settings import DEFAULT_BAND_BPM, DEFAULT_MIN_CONFIDENCE, MIN_HEART_S, Settings
from rppg_jax.readout.vitals import read_vitals
from rppg_jax.readout.windows import window_sums, window_times
from rppg_jax.result import Window
from rppg_jax.video.frame import Frame

_PIECE_S = 60.0
_WINDOW_S = 10.0
# Over a window, the likest noise correlates with a pulse by about 0.22 either way. Several windows outvote a chance
# match, but a lone one must stand further out.
_IN_STEP, _IN_STEP_ALONE = 0.4, 0.55


@dataclasses.dataclass
class Heard:
    """What was read of one face.

    Attributes:
        windows: By method, the windows that have a rate, by their start.
        depths: For each stretch and method, the pulse's standard deviation as a share of the skin's green.
        tinted: Whether it was ever seen in colour.
        pulses: By the start of each minute, the (samples,) waveform of the gauge that was surest of its rates.
        elsewhere: As `windows`, by the place outside the face. Their confidence is the correlation with the source.
    """

    windows: dict[str, dict[float, Window]] = dataclasses.field(default_factory=dict)
    depths: list[float] = dataclasses.field(default_factory=list)
    tinted: bool = False
    pulses: dict[float, np.ndarray] = dataclasses.field(default_factory=dict)
    elsewhere: dict[str, dict[float, Window]] = dataclasses.field(default_factory=dict)


class Listener:
    """Crops the faces that it is shown and runs methods on them, holding only a minute of crops.

    Args:
        gauges: The names of the methods by which the pulse's depth is also taken.
        source: What was heard in the source. With it, the skin outside each face is searched for that pulse.
    """

    def __init__(
        self,
        methods: Sequence[Method],
        name: str,
        gauges: Sequence[str] = (),
        source: Mapping[int, Heard] | None = None,
    ) -> None:
        self._methods, self._name, self._gauges, self._source = methods, name, gauges, source or {}
        self._around: dict[int, Surroundings] = collections.defaultdict(Surroundings)
        wanted = {FACE, *(crop for method in methods for crop in method.crops)}
        self._crops = [crop for crop in wanted if crop == FACE or not _is_pooled_face(crop)]
        self._croppers: dict[int, list[Cropper]] = collections.defaultdict(lambda: list(map(Cropper, self._crops)))
        self._rows: dict[int, list[tuple]] = collections.defaultdict(list)
        self._heard: dict[int, Heard] = collections.defaultdict(Heard)
        self._start_s = 0.0

    def __call__(self, frame: Frame, poses: Mapping[int, Pose]) -> None:
        if frame.time_s >= self._start_s + _PIECE_S:
            self.finish()
            self._start_s = frame.time_s // _PIECE_S * _PIECE_S
        for key, pose in poses.items():
            crops = (cropper(frame, pose) for cropper in self._croppers[key])
            self._rows[key].append((frame.time_s - self._start_s, pose.to_row(), *crops))
            if key in self._source and self._start_s in self._source[key].pulses:
                self._around[key].add(frame.time_s - self._start_s, frame, pose)

    def finish(self) -> dict[int, Heard]:
        """Reads what is held, and returns all that was read, by the keys of the poses."""
        while self._rows:
            key, rows = self._rows.popitem()
            times_s, poses, *crops = map(np.array, zip(*rows, strict=True))
            clip = Clip(self._name, times_s, dict(zip(self._crops, crops, strict=True)), times_s >= 0, poses)
            self._read(clip, self._heard[key])
            if key in self._around:
                self._search(self._around.pop(key), self._source[key].pulses[self._start_s], clip, self._heard[key])
        return self._heard

    def _read(self, clip: Clip, heard: Heard) -> None:
        grey = dataclasses.replace(clip, crops={FACE: clip.crops[FACE]}).is_grey
        heard.tinted |= not grey
        if clip.times_s[-1] - clip.times_s[0] < MIN_HEART_S:
            return
        window_s = min(_WINDOW_S, math.floor(clip.duration_s))
        settings = Settings(window_s, window_s, 0.0, DEFAULT_BAND_BPM)
        surest = -1.0
        for method in self._methods:
            if grey and method.needs_colour:
                continue
            waveforms = method(clip)
            sources = Sources(clip, dataclasses.replace(waveforms, breathing=None), settings)
            result = read_vitals(sources, dataclasses.replace(method, reads_motion=False))
            if method.name in self._gauges:
                heard.depths += _depths(clip, waveforms)
                if waveforms.pulse is not None and result.confidence > surest:
                    heard.pulses[self._start_s], surest = waveforms.pulse, result.confidence
            for window in result.windows:
                start_s, end_s = self._start_s + window.start_s, self._start_s + window.end_s
                if window.heart_rate_bpm is not None:
                    moved = dataclasses.replace(window, start_s=start_s, end_s=end_s)
                    heard.windows.setdefault(method.name, {})[start_s] = moved

    def _search(self, around: Surroundings, pulse: np.ndarray, clip: Clip, heard: Heard) -> None:
        window_s = min(_WINDOW_S, math.floor(clip.duration_s))
        spans_s = window_times(clip.duration_s, window_s, window_s) if window_s >= MIN_HEART_S else np.zeros((0, 2))
        for place, (wave, truth) in around.waves(pulse).items():
            rates_bpm, wave = heart_rhythm(wave).rates_bpm(spans_s), np.nan_to_num(wave)
            both, own, true = (window_sums(x, spans_s) for x in (wave * truth, wave**2, truth**2))
            for span_s, rate_bpm, r in zip(spans_s, rates_bpm, both / np.sqrt(own * true + 1e-30), strict=True):
                start_s, end_s = (self._start_s + span_s).tolist()
                if np.isfinite(rate_bpm):
                    heard.elsewhere.setdefault(place, {})[start_s] = Window(start_s, end_s, rate_bpm, r, None)


def compare(before: Heard, after: Heard, decoys: Sequence[Decoy]) -> tuple[Recovery, ...]:
    """Sets each method's rates in the written file against the source's most confident ones, if `measure` gives any."""
    return _recoveries(before, after.windows, decoys, -math.inf)


def compare_elsewhere(before: Heard, after: Heard, decoys: Sequence[Decoy]) -> tuple[Recovery, ...]:
    """Does the same for each place outside the face. A match whose wave is out of step with the source is chance."""
    several = any(len(windows) > 1 for windows in after.elsewhere.values())
    return _recoveries(before, after.elsewhere, decoys, _IN_STEP if several else _IN_STEP_ALONE)


def _recoveries(
    before: Heard, read: Mapping[str, Mapping[float, Window]], decoys: Sequence[Decoy], least_confidence: float
) -> tuple[Recovery, ...]:
    ranked = sorted((w for windows in before.windows.values() for w in windows.values()), key=lambda w: w.confidence)
    truths = {w.start_s: w for w in ranked if w.confidence >= DEFAULT_MIN_CONFIDENCE}.values()
    recoveries = []
    for method, windows in read.items():
        errors_bpm, coincidences = [], 0
        for truth in (truth for truth in truths if truth.start_s in windows):
            true_bpm, read_bpm = truth.heart_rate_bpm or math.nan, windows[truth.start_s].heart_rate_bpm or math.nan
            errors_bpm.append(abs(read_bpm - true_bpm))
            if errors_bpm[-1] <= TOLERANCE_BPM:
                decoys_bpm = (decoy.rates_bpm(np.linspace(truth.start_s, truth.end_s)).mean() for decoy in decoys)
                passing = any(abs(decoy_bpm - read_bpm) <= TOLERANCE_BPM for decoy_bpm in decoys_bpm)
                coincidences += bool(passing or windows[truth.start_s].confidence < least_confidence)
        matches = int(sum(error_bpm <= TOLERANCE_BPM for error_bpm in errors_bpm))
        error_bpm = round(float(np.mean(errors_bpm)), 2) if errors_bpm else None
        recoveries.append(Recovery(method, len(errors_bpm), matches, coincidences, error_bpm))
    return tuple(recoveries)


def _is_pooled_face(crop: Crop) -> bool:
    return FACE.size % crop.size == 0 and dataclasses.replace(crop, size=FACE.size) == FACE


def _depths(clip: Clip, waveforms: Waveforms) -> list[float]:
    """Regresses the skin's green on the pulse, by their steps over a tenth of a second, which leaves drift out."""
    depths = []
    for span in clip.spans():
        if waveforms.pulse is not None and span.last_s - span.start_s >= MIN_HEART_S:
            grid_s = span.grid_s(SAMPLE_RATE_HZ)
            green = np.log(skin_traces(span, grid_s)[0][1] + 0.02)
            pulse = waveforms.pulse[np.round(grid_s * SAMPLE_RATE_HZ).astype(int)]
            green_steps, steps = green[3:] - green[:-3], pulse[3:] - pulse[:-3]
            depths.append(float(abs(green_steps @ steps) / (steps @ steps + 1e-12) * pulse.std()))
    return depths
