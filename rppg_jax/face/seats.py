"""Cropping every face of a video in one reading."""

import bisect
import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from rppg_jax.clip import Clip, Crop
from rppg_jax.face.extract import Cropper
from rppg_jax.face.geometry import Pose
from rppg_jax.face.looks import LOOK_S, take_look
from rppg_jax.face.scene import SceneTracker
from rppg_jax.face.track import RETURN_WIDTHS, FaceFollower
from rppg_jax.startup.threads import single_threaded
from rppg_jax.video.frame import Frame


@dataclasses.dataclass(frozen=True, eq=False)
class Seat:
    """What was seen at one place of the picture, of one person or of several in turn.

    Attributes:
        clip: Some of the video's frames, at its own times.
        frames: (len(clip.times_s),) their numbers in the video.
        looks: From `take_look`, by the index in `clip` of their frame; None if no detector was used.
    """

    clip: Clip
    frames: np.ndarray
    looks: dict[int, np.ndarray] | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Footage:
    """The faces of a video, before it is known who is who.

    Attributes:
        times_s: (frames,) of the whole video.
        crowd: The most faces seen at once if some were not followed, or else 0; None if no detector was used.
    """

    times_s: np.ndarray
    seats: list[Seat]
    crowd: int | None

    @classmethod
    def of(cls, clip: Clip) -> "Footage":
        """Wraps the clip of a region that the user chose."""
        return cls(clip.times_s, [Seat(clip, np.arange(len(clip.times_s)))], None)


class _Sitting:
    """A seat while it is being filled."""

    def __init__(self, crops: Sequence[Crop], pose: Pose) -> None:
        self.pose = pose
        self._croppers = {crop: Cropper(crop) for crop in crops}
        # A bytearray grows in place and becomes an array without a copy, so the crops are in memory once.
        self._pixels = {crop: bytearray() for crop in crops}
        self._frames: list[int] = []
        self._poses: list[tuple[float, ...]] = []
        self._looks: dict[int, np.ndarray] = {}
        self._looked_s = -math.inf

    def add(self, number: int, frame: Frame, follower: FaceFollower) -> None:
        resumed = not self._frames or self._frames[-1] != number - 1
        if follower.seen and (resumed or frame.time_s >= self._looked_s + LOOK_S):
            self._looks[len(self._frames)], self._looked_s = take_look(frame, follower.seen), frame.time_s
        self.pose = follower.pose
        self._frames.append(number)
        self._poses.append(self.pose.to_row())
        for crop, cropper in self._croppers.items():
            self._pixels[crop] += cropper(frame, self.pose).tobytes()

    def disown(self, since: int) -> None:
        """Forgets the frames from this number on."""
        while self._frames[-1] >= since and len(self._frames) > 1:
            self._frames.pop()
            self._poses.pop()
            self._looks.pop(len(self._frames), None)
            for crop, data in self._pixels.items():
                del data[-6 * crop.size**2 :]

    def seat(self, name: str, times_s: np.ndarray) -> Seat:
        frames = np.array(self._frames)
        crops = {
            crop: np.frombuffer(data, np.uint16).reshape(-1, crop.size, crop.size, 3)
            for crop, data in self._pixels.items()
        }
        clip = Clip(name, times_s[frames], crops, np.ones(len(frames), bool), np.array(self._poses, np.float32))
        return Seat(clip, frames, self._looks)


@single_threaded()
def extract_seats(
    frames: Iterable[Frame], crops: Sequence[Crop], name: str, most: float, faceless: Callable[[Frame], None]
) -> Footage:
    """Follows the `most` largest faces at a time, and cuts the given views out of every frame for each.

    Frames go to `faceless` until a face has been found.
    """
    tracker, crowd = SceneTracker(most), 0
    times_s: list[float] = []
    sittings: list[_Sitting] = []
    taken: dict[int, _Sitting] = {}
    for number, frame in enumerate(frames):
        times_s.append(frame.time_s)
        tracker.update(frame)
        for key, since_s in tracker.disowned.items():
            taken.pop(key).disown(bisect.bisect_left(times_s, since_s))
        for key, follower in tracker.followers.items():
            if key not in taken:
                vacant = [(one.pose.distance(follower.pose), one) for one in sittings if one not in taken.values()]
                distance, nearest = min(vacant, key=lambda pair: pair[0], default=(math.inf, None))
                if nearest is None or distance > RETURN_WIDTHS:
                    sittings.append(nearest := _Sitting(crops, follower.pose))
                taken[key] = nearest
            taken[key].add(number, frame, follower)
        if not sittings:
            faceless(frame)
        if tracker.passed_over:
            crowd = max(crowd, len(taken) + tracker.passed_over)
    times = np.array(times_s) - times_s[0]
    return Footage(times, [sitting.seat(name, times) for sitting in sittings], crowd)
