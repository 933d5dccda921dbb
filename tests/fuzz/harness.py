"""Seeded damage to valid files, and the check that a parser survives it.

Set RPPG_JAX_FUZZ to a number to multiply the cases, for a longer search.
"""

import contextlib
import io
import json
import os
import random
import re
import resource
import signal
import sys
import traceback
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest

from rppg_jax.errors import InputError

SCALE = float(os.environ.get("RPPG_JAX_FUZZ", "1"))
SPARE_BYTES = 1 << 30
CPU_LIMIT_S = 10  # Only to end a hang: a case takes milliseconds.

WORDS = [
    *b'nan inf -inf 1e999 1e308 -1e308 1e-320 0 -1 1.5 1,5 " , ; # : 99:99 2024-13-45T25:61 0001-01-01T00:00'.split(),
    *(b"", b"\n", b"\r", b"\0", b"\xff\xfe", b"\xe9", "\u00b2".encode(), "\u0663".encode(), b"../..", b"9" * 30),
]
RUNS = [b"9", b"a", b",", b"\r", b"\n", b" ", b"[", b"1.", b"a,", b'"']
VALUES = [None, True, -1, 0, 1, 3, 0.5, 10**9, 10**400, 1e299, float("nan"), float("inf"), "", "1", "a\nb", "\ud800"]
VALUES += [[], [[]], [1], ["a"], [1] * 3000, {}, {"a": 1}]
ARRAYS = [np.zeros(0), np.zeros(()), np.zeros((2, 3)), np.zeros((1,) * 5), np.full(9, np.nan), np.full(9, 1e300)]
ARRAYS += [np.array([b"text"]), np.ones(9, complex), np.ones(9, bool), np.zeros(2, "f4,i4")]


def any_bytes(data, rng):
    data, at = bytearray(data), rng.randrange(len(data))
    match rng.randrange(6):
        case 0:
            del data[at:]
        case 1:
            del data[at : at + rng.randint(1, 64)]
        case 2:
            data[at : at + 4] = rng.choice([b"\xff" * 4, b"\xff\xff\xff\x7f", bytes(4)])
        case _:
            for _ in range(rng.randint(1, 4)):
                data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


def text(data, rng):
    lines = data.splitlines(keepends=True)
    # The first lines decide how the rest is read.
    row = rng.randrange(min(len(lines), rng.choice([3, len(lines)])))
    start, stop = rng.choice([word.span() for word in re.finditer(rb"[\w.]+|\W", lines[row])] or [(0, 0)])
    match rng.randrange(8):
        case 0:
            return any_bytes(data, rng)
        case 1:
            lines.insert(rng.randrange(len(lines)), lines.pop(row))
        case 2:
            lines[row:] = rng.choice([[], lines[row + 1 :], [lines[row]] * 9])
        case 3:
            lines[row] = (
                lines[row][:start]
                + rng.choice(RUNS) * rng.choice([300] * 4 + [5000] * 3 + [200_000])
                + lines[row][stop:]
            )
        case _:
            lines[row] = lines[row][:start] + rng.choice(WORDS) + lines[row][stop:]
    return b"".join(lines)


def json_value(data, rng):
    """Replaces or removes one value at any depth, so that the file stays JSON."""
    root = [json.loads(data)]
    parent, key = root, 0
    while isinstance(child := parent[key], dict | list) and child and rng.random() < (0.97 if parent is root else 0.8):
        parent, key = child, rng.choice(list(child) if isinstance(child, dict) else range(len(child)))
    if parent is not root and rng.random() < 0.2:
        del parent[key]
    else:
        parent[key] = rng.choice(VALUES)
    return json.dumps(root[0]).encode()


def zip_member(mutate):
    """Damages one member and gives it a right checksum, which would otherwise hide the parser behind it."""

    def changed(data, rng):
        result = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(data)) as before, zipfile.ZipFile(result, "w") as after:
            chosen = rng.choice([before.namelist()[0], rng.choice(before.namelist())])
            for name in before.namelist():
                after.writestr(name, mutate(before.read(name), rng) if name == chosen else before.read(name))
        return result.getvalue()

    return changed


def hdf5_array(data, rng):
    """Removes one array, or replaces it by one of another kind or by a vast one that takes no room."""
    result = io.BytesIO(data)
    with h5py.File(result, "r+") as file:
        names = []
        file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
        name = rng.choice(names)
        shape = file[name].shape
        del file[name]
        match rng.randrange(6):
            case 0:
                file.create_group(name)
            case 1:
                file.create_dataset(name, (*shape[:-1], 1 << 31), "f4", chunks=True)
            case 2 | 3 | 4:
                file[name] = rng.choice(ARRAYS)
    return result.getvalue()


class Hang(BaseException):
    """Not an `Exception`, so that no parser can catch it."""


@contextlib.contextmanager
def limits():
    def interrupt(*_):
        raise Hang

    if sys.platform != "linux":
        pytest.skip("the memory cap needs Linux")
    before = resource.getrlimit(resource.RLIMIT_AS)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    handler = signal.signal(signal.SIGPROF, interrupt)
    resource.setrlimit(resource.RLIMIT_AS, (used + SPARE_BYTES, before[1]))
    signal.setitimer(signal.ITIMER_PROF, CPU_LIMIT_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        resource.setrlimit(resource.RLIMIT_AS, before)
        signal.signal(signal.SIGPROF, handler)


def _fault(error, names):
    if not isinstance(error, InputError):
        return type(error).__name__
    message = str(error)
    if len(message.splitlines()) != 1 or len(message) > 800:
        return "not one short line"
    if not any(name in message for name in names):
        return "names no file"
    while error := error.__cause__ or error.__context__:
        if isinstance(error, MemoryError):
            return "ran out of memory first"
    return None


def fuzz(path, read, mutations, cases, *, names=()):
    """Checks that `read()` returns, or raises a short `InputError` that names the file, whatever `path` holds."""
    valid, faults, refused = path.read_bytes(), {}, 0
    read()
    for seed in range(round(cases * SCALE)):
        rng = random.Random(seed)
        path.write_bytes(rng.choice(mutations)(valid, rng))
        try:
            with limits(), warnings.catch_warnings(action="ignore"):
                read()
        except (Exception, Hang) as error:
            refused += 1
            if fault := _fault(error, [path.name, *names]):
                place = traceback.extract_tb(error.__traceback__)[-1]
                where = f"{fault} at {Path(place.filename).name}:{place.lineno}"
                faults.setdefault(where, f"seed {seed}: {where}: {str(error)[-150:]!a}")
    path.write_bytes(valid)
    assert not faults, "\n".join(["", *faults.values()])
    assert refused, "no damage was noticed"
