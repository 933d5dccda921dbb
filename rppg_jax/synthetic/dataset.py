"""An endless, seeded set of synthetic recordings, split by face, by source waveform and by source rhythm."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rppg_jax.clip import Crop
from rppg_jax.errors import InputError
from rppg_jax.face.extract import extract_clip
from rppg_jax.recording import Recording, Reference
from rppg_jax.synthetic.actor import Actor, drawn_actor, photographed_actor
from rppg_jax.synthetic.codecs import round_trip
from rppg_jax.synthetic.conditions import Conditions
from rppg_jax.synthetic.cycles import load_cycles
from rppg_jax.synthetic.render import render
from rppg_jax.synthetic.rhythms import Series, load_rhythms
from rppg_jax.synthetic.vitals import Vitals, make_vitals
from rppg_jax.video.frame import Frame

__all__ = ["SyntheticSet", "SyntheticVideo"]

SPLITS = ("train", "validation", "test")
_DRAWN_FACES = 280
_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".webp", ".tif", ".tiff")


@dataclasses.dataclass(frozen=True, eq=False)
class SyntheticVideo:
    """A rendered clip and its truth. `frames` have been through the codec, and can be read once."""

    frames: Iterator[Frame]
    vitals: Vitals
    conditions: Conditions
    face: str
    waveform: str


@dataclasses.dataclass(frozen=True)
class SyntheticSet:
    """A source of clips, each fixed by the seed, its split and its index.

    Attributes:
        faces_dir: A folder of at least three frontal photographs, one for each person. Without it faces are drawn.
        waveforms: An .npz of real waveforms (see `load_cycles`), which then shape 30% of the clips.
        seed: Changes every clip, but not which split a face, a waveform or a rhythm belongs to.
        rhythms: An .npz of real inter-beat intervals (see `load_rhythms`), which then time the `healthy`, `premature`
            and `fibrillation` hearts. A kind that it lacks is parametric.
    """

    faces_dir: str | None = None
    waveforms: str | None = None
    seed: int = 0
    rhythms: str | None = None

    def video(self, split: str, index: int, *, duration_s: float, **conditions: Any) -> SyntheticVideo:
        """Renders one clip. Keywords fix fields of `Conditions`; the others are drawn."""
        if split not in SPLITS:
            raise ValueError(f"split must be one of {', '.join(SPLITS)}, not {split!r}")
        if not 1 <= duration_s <= 600:
            raise ValueError(f"a synthetic clip lasts from 1 to 600 s, not {duration_s}")
        rng = np.random.default_rng([self.seed, SPLITS.index(split), index])
        chosen = dataclasses.replace(Conditions.draw(rng), **conditions)
        face, actor = self._actor(rng, split)
        waveform, vitals = self._vitals(rng, split, duration_s, chosen)
        times_s = np.arange(int(np.ceil(duration_s * chosen.frame_rate_hz))) / chosen.frame_rate_hz
        kept = rng.random(len(times_s)) >= chosen.dropped
        kept[[0, -1]] = True
        frames = round_trip(rng, render(rng, actor, chosen, vitals, times_s[kept]), chosen)
        return SyntheticVideo(frames, vitals, chosen, face, waveform)

    def recording(
        self, split: str, index: int, *, duration_s: float, crops: Sequence[Crop], **conditions: Any
    ) -> Recording:
        """Renders one clip, and tracks and crops it as `measure` does."""
        video = self.video(split, index, duration_s=duration_s, **conditions)
        vitals, subject = video.vitals, video.conditions.subject
        attributes = video.conditions.attributes() | {"waveform": video.waveform, "rhythm": vitals.rhythm}
        alive, breathes = subject == "alive", attributes["breathing"] != "none"

        def reference(values: np.ndarray, valid: np.ndarray | bool = True) -> Reference:
            return Reference(vitals.times_s, values.astype(np.float32), np.full(len(values), valid))

        breathing_rate = reference(vitals.breathing_rate_bpm, vitals.breathing_rate_bpm > 0)  # A pause has no rate.
        pulse = vitals.pulse if video.conditions.reference == "beats" else vitals.blood_volume
        return Recording(
            extract_clip(video.frames, crops, name=f"{split}_{index:06d}"),
            subject=video.face,
            task=video.conditions.task,
            attributes=attributes,
            pulse=reference(alive * pulse),
            breathing=reference(breathes * vitals.breathing),
            heart_rate_bpm=reference(vitals.heart_rate_bpm) if alive else None,
            breathing_rate_bpm=breathing_rate if breathes else None,
        )

    def _actor(self, rng: np.random.Generator, split: str) -> tuple[str, Actor]:
        if self.faces_dir is None:
            number = int(rng.choice(_members(_DRAWN_FACES, split)))
            return f"drawn_{number}", drawn_actor(number)
        paths = split_photographs(self.faces_dir, split)
        path = paths[rng.choice(len(paths))]
        actor = photographed_actor(path)
        if rng.random() < 0.5:
            left, right, mouth = (-point.conjugate() for point in (*actor.eyes, actor.mouth))
            actor = Actor(actor.layers[:, ::-1], (right, left), mouth)
        return path.stem, actor

    def _vitals(
        self, rng: np.random.Generator, split: str, duration_s: float, chosen: Conditions
    ) -> tuple[str, Vitals]:
        options = ("heart", "breathing", "heart_rate_bpm", "breathing_rate_bpm", "stalls")
        series = () if self.rhythms is None else split_rhythms(self.rhythms, split)
        make = functools.partial(
            make_vitals, rng, duration_s, series=series, **{name: getattr(chosen, name) for name in options}
        )
        if self.waveforms is not None:
            cycles = load_cycles(self.waveforms)
            usable = [index for index in _members(len(cycles["pulse"]), split) if cycles["pulse"][index] is not None]
            if not usable:
                raise InputError(f"{self.waveforms}: no record with a regular pulse falls to {split}; add records")
            if rng.random() < 0.3:
                index = rng.choice(usable)
                pulse, breath = cycles["pulse"][index], cycles["respiration"][index]
                return f"record_{index}", make(pulse_cycles=pulse, breath_cycles=breath)
        return "parametric", make()


def _members(count: int, split: str) -> list[int]:
    """Of every seven items, one goes to validation, one to test and five to training."""
    return [index for index in range(count) if {1: "validation", 2: "test"}.get(index % 7, "train") == split]


def split_rhythms(path: str, split: str) -> list[Series]:
    """Returns the series in a file of rhythms that belong to one split. All of a person's series go to the same one."""
    series = load_rhythms(path)
    people = list(dict.fromkeys(one.person for one in series))
    if len(people) < len(SPLITS):
        raise InputError(f"{path}: holds the rhythms of {len(people)} people; give at least three, one for each split")
    members = {people[index] for index in _members(len(people), split)}
    return [one for one in series if one.person in members]


@functools.cache
def split_photographs(folder: str, split: str) -> list[Path]:
    """Returns the photographs in a folder that belong to one split."""
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: no such folder; give a folder of frontal photographs, or none for drawn faces")
    paths = sorted(p for p in Path(folder).iterdir() if p.suffix.lower() in _SUFFIXES and not p.name.startswith("."))
    if len(paths) < len(SPLITS):
        raise InputError(f"{folder}: holds {len(paths)} photographs; give at least three, one for each split")
    return [paths[index] for index in _members(len(paths), split)]
