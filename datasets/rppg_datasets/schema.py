"""The one stored form of a `Recording`: a `tf.train.Example` whose arrays are raw little-endian bytes."""

import functools
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format

from rppg_jax.clip import Clip, Crop
from rppg_jax.errors import InputError
from rppg_jax.recording import Recording, Reference

VERSION = "1.0.0"
"""A new major version is one that older code cannot read."""

REFERENCES = ("pulse", "breathing", "heart_rate_bpm", "breathing_rate_bpm")
_REFERENCE_FIELDS = {"times_s": "<f8", "values": "<f4", "valid": "?"}
_MAX_BYTES = 2**31 - 2**20  # Protocol buffers end at 2 GiB.

# As much of `tf.train.Example` as is used. Its compiled forms cannot be imported without TFDS or TensorFlow.
_MESSAGES = """
name: "example.proto" syntax: "proto3"
message_type { name: "BytesList" field { name: "value" number: 1 label: LABEL_REPEATED type: TYPE_BYTES } }
message_type { name: "Feature" field { name: "bytes_list" number: 1 type: TYPE_MESSAGE type_name: ".BytesList" } }
message_type {
  name: "Features"
  field { name: "feature" number: 1 label: LABEL_REPEATED type: TYPE_MESSAGE type_name: ".Features.FeatureEntry" }
  nested_type {
    name: "FeatureEntry" options { map_entry: true }
    field { name: "key" number: 1 type: TYPE_STRING }
    field { name: "value" number: 2 type: TYPE_MESSAGE type_name: ".Feature" }
  }
}
message_type { name: "Example" field { name: "features" number: 1 type: TYPE_MESSAGE type_name: ".Features" } }
"""


@functools.cache
def _example_type() -> Any:
    pool = descriptor_pool.DescriptorPool()
    pool.Add(text_format.Parse(_MESSAGES, descriptor_pb2.FileDescriptorProto()))
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Example"))


def crop_key(crop: Crop) -> str:
    """Returns a crop's feature name, such as `tracked_32_1.3_0`."""
    return f"{crop.kind}_{crop.size}_{crop.scale:g}_{crop.drop:g}"


def features(crops: Sequence[Crop]) -> Any:
    """Describes the records to TFDS, so that its own readers decode them."""
    import tensorflow_datasets as tfds

    def array(dtype: str, *shape: int) -> tfds.features.Tensor:
        return tfds.features.Tensor(shape=(None, *shape), dtype=np.dtype(dtype).type, encoding="bytes")

    return tfds.features.FeaturesDict(
        {
            **{name: tfds.features.Text() for name in ("name", "subject", "task", "attributes")},
            "times_s": array("<f8"),
            "found": array("?"),
            "poses": array("<f4", 4),
            "crops": {crop_key(crop): array("<u2", crop.size, crop.size, 3) for crop in crops},
            **{name: {field: array(dtype) for field, dtype in _REFERENCE_FIELDS.items()} for name in REFERENCES},
        }
    )


def encode(recording: Recording, crops: Sequence[Crop]) -> bytes:
    """Serialises a recording that holds `crops`. A reference that is None is stored with no samples."""
    _check(recording, crops)
    clip = recording.clip
    example = _example_type()()

    def put(key: str, data: bytes) -> None:
        example.features.feature[key].bytes_list.value.append(data)

    def put_array(key: str, values: Any, dtype: str) -> None:
        put(key, np.asarray(values, dtype).tobytes())

    put("name", clip.name.encode())
    put("subject", recording.subject.encode())
    put("task", recording.task.encode())
    put("attributes", json.dumps(dict(recording.attributes), sort_keys=True).encode())
    put_array("times_s", clip.times_s, "<f8")
    put_array("found", clip.found, "?")
    put_array("poses", clip.poses, "<f4")
    for crop in crops:
        put_array(f"crops/{crop_key(crop)}", clip.crops[crop], "<u2")
    for name in REFERENCES:
        for field, dtype in _REFERENCE_FIELDS.items():
            put_array(f"{name}/{field}", getattr(getattr(recording, name), field, ()), dtype)
    return example.SerializeToString(deterministic=True)


def decode(data: bytes, crops: Sequence[Crop]) -> Recording:
    """Inverts `encode`. The arrays are read-only."""
    stored = _example_type().FromString(data).features.feature

    def get(key: str) -> bytes:
        return stored[key].bytes_list.value[0]

    def reference(name: str) -> Reference | None:
        arrays = [np.frombuffer(get(f"{name}/{field}"), dtype) for field, dtype in _REFERENCE_FIELDS.items()]
        return Reference(*arrays) if len(arrays[0]) else None

    clip = Clip(
        get("name").decode(),
        np.frombuffer(get("times_s"), "<f8"),
        {c: np.frombuffer(get(f"crops/{crop_key(c)}"), "<u2").reshape(-1, c.size, c.size, 3) for c in crops},
        np.frombuffer(get("found"), "?"),
        np.frombuffer(get("poses"), "<f4").reshape(-1, 4),
    )
    return Recording(
        clip,
        get("subject").decode(),
        get("task").decode(),
        json.loads(get("attributes")),
        **{name: reference(name) for name in REFERENCES},
    )


def _check(recording: Recording, crops: Sequence[Crop]) -> None:
    """Raw bytes carry no shape or type, so anything irregular must stop here."""
    clip, frames = recording.clip, len(recording.clip.times_s)
    if not frames or not _increases(clip.times_s):
        raise InputError(f"{clip.name}: frame times must increase; check the recording's timestamps")
    if clip.found.shape != (frames,) or clip.poses.shape != (frames, 4):
        raise ValueError(f"{clip.name}: `found` and `poses` need one row for each of {frames} frames")
    for crop in crops:
        pixels = clip.crops.get(crop)
        if pixels is None or pixels.dtype != np.uint16 or pixels.shape != (frames, crop.size, crop.size, 3):
            raise ValueError(f"{clip.name}: needs {frames} uint16 RGB frames of {crop}")
    if sum(clip.crops[crop].nbytes for crop in crops) > _MAX_BYTES:
        raise InputError(f"{clip.name}: its crops exceed 2 GiB; cut the video or choose a config with smaller crops")
    for name in REFERENCES:
        if (reference := getattr(recording, name)) is None:
            continue
        if not reference.times_s.shape == reference.values.shape == reference.valid.shape == (reference.valid.size,):
            raise ValueError(f"{clip.name}: the {name} reference needs times, values and a mask of one length")
        if not _increases(reference.times_s) or not np.isfinite(reference.values[reference.valid]).all():
            raise InputError(f"{clip.name}: the {name} reference needs increasing times and finite values")


def _increases(times_s: np.ndarray) -> bool:
    return bool(np.isfinite(times_s).all() and (np.diff(times_s) > 0).all())
