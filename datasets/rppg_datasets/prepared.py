"""Reading prepared data. Nothing but the prepared folder is needed."""

import dataclasses
import json
import operator
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, SupportsIndex, overload

from array_record.python.array_record_module import ArrayRecordReader

from rppg_datasets import schema
from rppg_jax.clip import Crop
from rppg_jax.errors import InputError
from rppg_jax.files import PathLike
from rppg_jax.recording import Recording

INDEX_NAME = "recordings.json"


@dataclasses.dataclass(frozen=True)
class Entry:
    """What is known of a recording without reading it.

    Attributes:
        face_frames: In how many of its frames the face was seen.
        references: Which of `pulse`, `breathing`, `heart_rate_bpm` and `breathing_rate_bpm` it has.
        path: The file that holds it.
        position: Its place in that file.
    """

    name: str
    subject: str
    task: str
    attributes: Mapping[str, str]
    duration_s: float
    frames: int
    face_frames: int
    references: tuple[str, ...]
    path: Path
    position: int


@dataclasses.dataclass(frozen=True, eq=False)
class Recordings(Sequence[Recording]):
    """A lazy sequence: each recording is read when it is indexed. It pickles, and may be read from any thread.

    Attributes:
        entries: Each recording's name, subject, task, attributes and duration.
        crops: The views that every recording holds.
        provenance: The dataset, config, version and options that it was prepared with, and what was left out.
    """

    entries: tuple[Entry, ...]
    crops: tuple[Crop, ...]
    provenance: Mapping[str, Any]

    def __len__(self) -> int:
        return len(self.entries)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Recording: ...

    @overload
    def __getitem__(self, index: slice) -> "Recordings": ...

    def __getitem__(self, index: SupportsIndex | slice) -> "Recording | Recordings":
        if isinstance(index, slice):
            return dataclasses.replace(self, entries=self.entries[index])
        return schema.decode(_read_record(self.entries[index]), self.crops)

    def subset(self, indices: Iterable[SupportsIndex]) -> "Recordings":
        """Returns the recordings at `indices`, in that order, reading none."""
        return dataclasses.replace(self, entries=tuple(self.entries[operator.index(index)] for index in indices))

    def __add__(self, other: "Recordings") -> "Recordings":
        """Joins two parts, such as preparations in different folders. The result has the crops that both hold."""
        if not isinstance(other, Recordings):
            return NotImplemented
        crops = tuple(crop for crop in self.crops if crop in other.crops)
        if not crops:
            raise InputError("the two parts have no crop in common; prepare both with one config")
        return Recordings(self.entries + other.entries, crops, {"parts": [self.provenance, other.provenance]})

    def __repr__(self) -> str:
        return f"<{len(self)} recordings of {len({entry.subject for entry in self.entries})} subjects>"


def _read_record(entry: Entry) -> bytes:
    # A reader for each read shares nothing between threads and leaves no file open.
    reader = ArrayRecordReader(os.fspath(entry.path), "readahead_buffer_size:0,max_parallelism:0")
    try:
        (data,) = reader.read([entry.position])
        reader.close()
    except (RuntimeError, IndexError, ValueError) as error:
        raise InputError(f"{entry.path}: missing or damaged at {entry.name}; prepare the data again") from error
    return data


def default_data_dir() -> Path:
    """Returns the folder that TFDS uses when it is given none."""
    return Path(os.environ.get("TFDS_DATA_DIR", "~/tensorflow_datasets")).expanduser()


def load(name: str, *, data_dir: PathLike | None = None, split: str = "all") -> Recordings:
    """Opens prepared data.

    Args:
        name: `dataset` or `dataset/config`. Without a config: `default`, or else the only one that is prepared.
        data_dir: Where it was prepared. By default `$TFDS_DATA_DIR`, or else `~/tensorflow_datasets`.
        split: A split, several joined by `+`, or `all`.
    """
    folder = _find(name, (default_data_dir() if data_dir is None else Path(data_dir).expanduser()).absolute())
    index = read_index(folder)
    splits = index.pop("splits")
    entries = []
    for part in splits if split == "all" else dict.fromkeys(split.split("+")):
        if part not in splits:
            raise InputError(f"{folder}: has no split {part!r}; choose from {', '.join(splits)} or all")
        for shard in splits[part]:
            path = folder / shard["file"]
            for position, stored in enumerate(shard["entries"]):
                fields = {**stored, "references": tuple(stored["references"]), "path": path, "position": position}
                entries.append(Entry(**{field.name: fields[field.name] for field in dataclasses.fields(Entry)}))
    return Recordings(tuple(entries), tuple(Crop(**crop) for crop in index["crops"]), {**index, "split": split})


def read_index(folder: Path) -> dict[str, Any]:
    """Returns the index of a prepared folder, refusing a format newer than this code."""
    path = folder / INDEX_NAME
    try:
        index = json.loads(path.read_text("utf-8"))
        major = int(index["version"].split(".")[0])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: missing or damaged; remove its folder and prepare the data again") from error
    if major > int(schema.VERSION.split(".")[0]):
        raise InputError(f"{path}: format {index['version']} is newer than {schema.VERSION}; upgrade rppg-jax")
    return index


def _find(name: str, data_dir: Path) -> Path:
    dataset, _, config = name.partition("/")
    found: dict[str, dict[str, Path]] = {}
    paths = [path.parent for path in data_dir.glob(f"*/*/*/{INDEX_NAME}")]
    paths = [path for path in paths if re.fullmatch(r"\d+\.\d+\.\d+", path.name)]
    for path in sorted(paths, key=lambda path: [int(part) for part in path.name.split(".")]):
        found.setdefault(path.parent.parent.name, {})[path.parent.name] = path
    configs = found.get(dataset, {})
    if not config and len(configs) > 1 and "default" not in configs:
        choices = ", ".join(f"{dataset}/{config}" for config in sorted(configs))
        raise InputError(f"{data_dir}: holds several configs of {dataset}; choose one of {choices}")
    config = config or (next(iter(configs)) if len(configs) == 1 else "default")
    if config not in configs:
        held = ", ".join(sorted(f"{dataset}/{config}" for dataset in found for config in found[dataset])) or "nothing"
        raise InputError(
            f"{data_dir}: {name} is not prepared here (found: {held}); "
            f"run experiments/prepare.py --dataset={name}, or give another data_dir"
        )
    return configs[config]
