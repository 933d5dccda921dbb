"""What a synthetic clip shows and how it is filmed."""

import dataclasses
from typing import Any

import numpy as np

from rppg_jax.synthetic.noise import log_uniform

__all__ = ["Conditions"]

SKIN_TYPES = ("I", "II", "III", "IV", "V", "VI")

# Each choice with its share of clips. The first six tasks are AFRL's.
_SHARES: dict[str, dict[Any, float]] = {
    "task": {
        "chin_rest": 0.1,
        "still": 0.35,
        "turn_10": 0.06,
        "turn_20": 0.06,
        "turn_30": 0.06,
        "random": 0.07,
        "talking": 0.21,
        "walking": 0.09,
    },
    "skin_type": dict.fromkeys(SKIN_TYPES, 1 / 6),
    "glasses": {False: 0.75, True: 0.25},
    "light": {"steady": 0.52, "flicker": 0.16, "screen": 0.17, "mixed": 0.07, "exposure": 0.08},
    "camera": {"fixed": 0.7, "handheld": 0.17, "swaying": 0.13},
    "spectrum": {"colour": 0.9, "grey": 0.04, "infrared": 0.06},
    "codec": {"h264": 0.78, "hevc": 0.05, "vp9": 0.05, "mjpeg": 0.07, "none": 0.05},
    "subject": {"alive": 0.9, "photograph": 0.06, "mask": 0.04},
    "size": {128: 0.35, 160: 0.47, 192: 0.18},
    "backdrop": {"room": 0.7, "television": 0.1, "still": 0.13, "blurred": 0.07},
    "hands": {False: 0.86, True: 0.14},
    "far": {False: 0.88, True: 0.12},
    "heart": {"even": 0.27, "swinging": 0.18, "healthy": 0.35, "premature": 0.1, "fibrillation": 0.1},
    "stalls": {False: 0.8, True: 0.2},
    "breathing": {"even": 0.56, "changing": 0.1, "sighs": 0.1, "speech": 0.02, "pauses": 0.15, "none": 0.07},
}
_RANGES = {"heart_rate_bpm": (25, 240), "breathing_rate_bpm": (2, 90)}


@dataclasses.dataclass(frozen=True)
class Conditions:
    """The named conditions of a clip. The finer details are drawn while it is rendered.

    Attributes:
        task: How the head moves: `chin_rest`, `still`, `turn_10`, `turn_20` and `turn_30` (degrees a second), `random`
            (a new direction each second), `talking` or `walking`.
        skin_type: Fitzpatrick type, `I` to `VI`.
        glasses: Whether glasses are drawn.
        light: `steady`, `flicker` (periodic), `screen` (irregular and coloured), `mixed` (several such sources) or
            `exposure` (the camera's gains step).
        camera: `fixed`; `handheld`, which shakes; or `swaying`, which moves and rolls as slowly as breathing does.
        spectrum: `colour`, `grey` or `infrared`.
        codec: `h264`, `hevc`, `vp9`, `mjpeg` or `none`.
        subject: `alive`; `photograph`, which is rigid; or `mask`, which moves and breathes. Only `alive` has a pulse.
        size: Side of the frames in pixels.
        frame_rate_hz: Frames a second, before any are dropped.
        dropped: Share of frames that are lost.
        compression: Strength of the codec's loss, on the scale of x264's CRF.
        backdrop: `room`; `television`, which changes and lights nothing; or a call's `still` or `blurred` backdrop.
        hands: Whether a hand comes over the face.
        far: Whether the face is only 40-56 px wide, where `size` allows that.
        heart: `even`; `swinging` by up to a third within a few beats, as a calm heart does with a deep breath;
            or `healthy`, `premature` or `fibrillation`, which follow real intervals where a file of them is given.
        stalls: Whether the camera loses frames and stamps the rest evenly. The truth is on the video's clock.
        enlarged: Times that the frames are enlarged before the sensor's noise and the codec. It is a cheap way to a
            large face, whose pulse a codec keeps in other blocks at other moments. It is never drawn.
        breathing: `even`; `changing` to another rate about once a minute; with `sighs`; `speech`, which is uneven and
            has quick in-breaths; with `pauses` of 10-25 s; or `none`.
        heart_rate_bpm: The mean heart rate. If None, it is drawn from 30-220 while the clip is rendered.
        breathing_rate_bpm: The usual breathing rate. If None, it is likewise drawn from 4-70.
        reference: What a recording's `pulse` holds: `beats`, a label of one fixed shape, or `blood_volume`, the wave
            that is painted on the skin, as a contact sensor would give it. It is never drawn.
    """

    task: str
    skin_type: str
    glasses: bool
    light: str
    camera: str
    spectrum: str
    codec: str
    subject: str
    size: int
    frame_rate_hz: float
    dropped: float
    compression: int
    backdrop: str = "room"
    hands: bool = False
    far: bool = False
    heart: str = "even"
    stalls: bool = False
    enlarged: int = 1
    breathing: str = "even"
    heart_rate_bpm: float | None = None
    breathing_rate_bpm: float | None = None
    reference: str = "beats"

    def __post_init__(self) -> None:
        if self.size % 8 or not 64 <= self.size <= 1024:
            raise ValueError(f"size must be a multiple of 8 from 64 to 1024, not {self.size}")
        if self.enlarged not in (1, 2, 3, 4):
            raise ValueError(f"enlarged must be 1, 2, 3 or 4, not {self.enlarged}")
        if self.reference not in ("beats", "blood_volume"):
            raise ValueError(f"reference must be beats or blood_volume, not {self.reference!r}")
        for name, (low, high) in _RANGES.items():
            if getattr(self, name) is not None and not low <= getattr(self, name) <= high:
                raise ValueError(f"{name} must be from {low} to {high}, not {getattr(self, name)}")
        for name, shares in _SHARES.items():
            if name != "size" and getattr(self, name) not in shares:
                raise ValueError(f"{name} must be one of {', '.join(map(str, shares))}, not {getattr(self, name)!r}")

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Conditions":
        chosen = {name: list(shares)[rng.choice(len(shares), p=[*shares.values()])] for name, shares in _SHARES.items()}
        if chosen["task"] == "walking" and rng.random() < 0.5:
            chosen["camera"] = "handheld"
        if chosen["task"] == "talking" and rng.random() < 0.5:
            chosen["breathing"] = "speech"
        if chosen["far"]:
            chosen["size"] = 128
        if chosen["subject"] != "alive" and rng.random() < 0.35:
            chosen["light"] = "flicker"  # The hardest case to refuse.
        rates_hz = [30.0, rng.uniform(28, 30), 25.0, 24.0, 20.0, 15.0, log_uniform(rng, 15, 60), 60.0]
        return cls(
            **chosen,
            frame_rate_hz=float(rng.choice(rates_hz, p=[0.36, 0.24, 0.1, 0.05, 0.06, 0.14, 0.03, 0.02])),
            dropped=float(rng.uniform(0.01, 0.12) if rng.random() < 0.12 else 0),
            compression=round(rng.triangular(9, 18, 27)),
        )

    def attributes(self) -> dict[str, str]:
        """Returns the conditions as labels to break results down by."""
        names = ("skin_type", "glasses", "light", "camera", "spectrum", "codec", "backdrop", "heart", "enlarged")
        labels = {name: str(getattr(self, name)) for name in names}
        labels |= {name: str(getattr(self, name)).lower() for name in ("glasses", "hands", "far", "stalls")}
        labels["breathing"] = "none" if self.subject == "photograph" else self.breathing
        labels["frame_rate"] = ("15-21", "22-32", "33-60")[np.searchsorted([21.5, 32.5], self.frame_rate_hz)]
        level = ("light", "medium", "heavy")[np.searchsorted([15.5, 20.5], self.compression)]
        labels["compression"] = "none" if self.codec == "none" else level
        return labels | {"pulse": "present" if self.subject == "alive" else "none", "exact_rates": "true"}
