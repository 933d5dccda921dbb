"""Weights as a folder of `model.json` and `params.npz`. Loading runs no code from it and needs no Orbax."""

import dataclasses
import functools
import io
import itertools
import json
import math
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import rppg_jax
from rppg_jax.clip import Span
from rppg_jax.errors import InputError, MissingCodeError
from rppg_jax.files import PathLike, as_path, atomic_path, is_address
from rppg_jax.files.places import children, make_folder, reaching
from rppg_jax.method import Calibration, Method, Waveforms
from rppg_jax.models import settings
from rppg_jax.models.registry import model_class
from rppg_jax.parsing import one_line, parsing
from rppg_jax.weights.card import (
    CARD_FILE,
    FORMAT_VERSION,
    KEPT_CALIBRATION,
    PACKAGED,
    PULSE_ONLY,
    REMEDY,
    Card,
    packaged_names,
    read_card,
)
from rppg_jax.weights.subjects import seen_by

if TYPE_CHECKING:
    from rppg_jax.models.base import Model, Params

PARAMS_FILE = "params.npz"
MAX_WEIGHT_BYTES = 1 << 30


def load_method(checkpoint: PathLike) -> Method:
    """Returns stored weights as a method. `read_card` says what `checkpoint` may be."""
    return _method(read_card(checkpoint))


def packaged_method(name: str) -> Method:
    """Returns a model that comes with the package as a method."""
    if name not in packaged_names():
        raise InputError(f"no packaged weights are called {name!r}; there are: {', '.join(packaged_names()) or 'none'}")
    return dataclasses.replace(_method(read_card(PACKAGED / name)), name=name)


def load_weights(checkpoint: PathLike) -> tuple["Model", "Params"]:
    """Returns a stored model and its float32 parameters. `read_card` says what `checkpoint` may be."""
    return _load(read_card(checkpoint))


def save_weights(
    folder: PathLike,
    model: "Model",
    params: "Params",
    *,
    provenance: Mapping[str, Any] | None = None,
    calibration: Calibration | None = None,
    float16: bool = False,
) -> None:
    """Writes a new folder that `load_method` reads, whole or not at all.

    Args:
        folder: Must be empty or not exist yet. The folders above it are made. It may be in a bucket.
        model: Whose settings are stored.
        params: Its parameters.
        provenance: Any JSON that says where they came from.
        calibration: Confidence weights for `Method.calibration`.
        float16: Halves the size; each weight keeps three significant digits.
    """
    folder = as_path(folder)
    with reaching(folder):
        if folder.exists() and (not folder.is_dir() or children(folder)):
            raise InputError(f"{folder}: already exists and would be overwritten; choose a new folder")
    with np.errstate(over="ignore"):
        arrays: dict[str, Any] = {name: np.asarray(x, "f2" if float16 else "f4") for name, x in _flatten(params)}
    if bad := [name for name, values in arrays.items() if not np.isfinite(values).all()]:
        raise InputError(f"{folder}: {bad[0]} is not finite as {arrays[bad[0]].dtype}; nothing was written")
    make_folder(folder.parent)
    with atomic_path(folder.resolve() if not is_address(folder) and folder.exists() else folder) as temporary:
        temporary.mkdir()
        (temporary / CARD_FILE).write_text(card_text(model, provenance, calibration), encoding="utf-8")
        np.savez(temporary / PARAMS_FILE, **arrays)


def card_text(model: "Model", provenance: Mapping[str, Any] | None, calibration: Calibration | None = None) -> str:
    """Returns what `model.json` holds."""
    from rppg_jax.models.own import code_of

    by_name = any(isinstance(weights, Mapping) for weights in (calibration or {}).values())
    card = {
        "format_version": FORMAT_VERSION if by_name else 1,
        "written_by": f"rppg-jax {rppg_jax.__version__}",
        "model": settings.to_json(model),
        **({"code": code} if (code := code_of(model)) else {}),
        "crops": [settings.to_json(crop) for crop in model.crops],
        "calibration": dict(calibration or {}),
        "provenance": dict(provenance or {}),
    }
    return json.dumps(card, indent=2, allow_nan=False) + "\n"


def export_weights(
    checkpoint: PathLike,
    folder: PathLike,
    *,
    float16: bool = False,
    notes: Sequence[str] = (),
    calibration: Calibration | None = None,
) -> None:
    """Copies weights to a new folder for sharing: no training state, no absolute paths, and subjects as digests.

    `notes` are added to the provenance, and `calibration` replaces the stored one. See `save_weights` for the rest.
    """
    card = read_card(checkpoint)
    provenance = _without_paths(card.provenance)
    if "subjects" in provenance:
        provenance["subjects"] = seen_by(card).to_json(names=False)
    if notes:
        provenance["notes"] = [*provenance.get("notes", []), *map(_without_paths, notes)]
    if calibration is None:
        calibration = card.calibration
    else:
        provenance.pop(KEPT_CALIBRATION, None)
    save_weights(folder, *_load(card), provenance=provenance, calibration=calibration, float16=float16)


def mismatch(model: "Model", params: "Params") -> str | None:
    """Describes the first way in which `params` do not fit `model`, if there is one."""
    import jax

    expected = jax.eval_shape(lambda: model.init(jax.random.key(0)))
    wanted, held = ({name: tuple(x.shape) for name, x in _flatten(tree)} for tree in (expected, params))
    for name in {**wanted, **held}:
        if wanted.get(name) != held.get(name):
            return f"{name} is {held.get(name, 'missing')} where {model.name} has {wanted.get(name, 'none')}"
    return None


def _without_paths(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _without_paths(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_without_paths(item) for item in value]
    if not isinstance(value, str):
        return value
    value = re.sub(r"\b(?:gs|s3)://[^\s/']+(?:/(?:[^\s/]+/)*(?=[^\s/]))?", "DATA/", value)
    return re.sub(r"(?<![^\s='])/(?:[^\s/]+/)+(?=[^\s/])", "DATA/", value)


def _method(card: Card) -> Method:
    model, params = _load(card)
    method = model.method(params)
    if card.provenance.get(PULSE_ONLY):
        method = dataclasses.replace(method, run=functools.partial(_pulse_alone, method.run))
    return dataclasses.replace(method, calibration=card.calibration or method.calibration, provenance=card.provenance)


def _pulse_alone(run: Callable[[Span], Waveforms], span: Span) -> Waveforms:
    waveforms = run(span)
    return Waveforms(waveforms.pulse, light=waveforms.light, pulse_timing=waveforms.pulse_timing)


def _load(card: Card) -> tuple["Model", "Params"]:
    described, path = card.folder / CARD_FILE, card.folder / PARAMS_FILE
    try:
        kind = model_class(card.model["name"], card.code)
        if card.code:
            from rppg_jax.models.own import warn_if_changed

            warn_if_changed(kind, card.code["digest"], str(card.folder))
        model = settings.build(kind, card.model)
    except MissingCodeError as error:
        raise InputError(f"{described}: {one_line(error, 800)}") from None
    except InputError as error:
        remedy = "give the code that it was saved with" if card.code else "if a newer rppg-jax wrote it, upgrade"
        raise InputError(f"{described}: {one_line(error)} ({remedy})") from None
    with parsing(path, REMEDY):
        params = read_params(path)
    # Tracing the network would slow every start, and the tests vouch for the packaged weights.
    if card.folder.parent != PACKAGED:
        remedy = "give the code that it was saved with" if card.code else ""
        with parsing(described, remedy or REMEDY):
            if card.crops != tuple(model.crops):
                raise ValueError(f"its crops are not those that the settings of {model.name} give")
            problem = mismatch(model, params)
        if problem:
            remedy = remedy or "restore both from one copy"
            raise InputError(f"{path}: does not fit {CARD_FILE}: {one_line(problem)}; {remedy}")
    return model, params


def read_params(path: Path) -> dict[str, Any]:
    params: dict[str, Any] = {}
    with zipfile.ZipFile(_downloaded(path) if is_address(path) else path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WEIGHT_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_WEIGHT_BYTES >> 20} MiB")
        for member in archive.namelist():
            values = _read_array(archive, member)
            *groups, leaf = member.removesuffix(".npy").split("/")
            node = params
            for group in groups:
                node = node.setdefault(group, {})
                if not isinstance(node, dict):
                    raise ValueError(f"{group!r} is both an array and a group")
            node[leaf] = values
    return params


def _downloaded(path: Path) -> io.BytesIO:
    # In one request, where reading the archive in place would take several for each array.
    with reaching(path, FileNotFoundError), path.open("rb") as file:
        blocks = iter(lambda: file.read(1 << 24), b"")
        return io.BytesIO(b"".join(itertools.islice(blocks, 1 + (MAX_WEIGHT_BYTES >> 24))))


def _read_array(archive: zipfile.ZipFile, member: str) -> np.ndarray:
    npy = np.lib.format
    with archive.open(member) as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        # NumPy allocates what the header declares. And the checksum is only tested by reading to the very end.
        if not dtype.hasobject and file.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(member).file_size:
            raise ValueError(f"{member!r} is not of the size that it declares")
        file.seek(0)
        values = npy.read_array(file, allow_pickle=False)
    with np.errstate(over="ignore"):
        if values.dtype.kind != "f" or not np.isfinite(values := values.astype(np.float32)).all():
            raise ValueError(f"{member!r} holds something other than finite numbers")
    return values


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}/")
        else:
            yield prefix + name, value
