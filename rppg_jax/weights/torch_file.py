"""Reading a PyTorch state dict without PyTorch and without running code.

The pickle inside is never given to `pickle.load`. A small interpreter builds its plain data and tensor descriptions,
and refuses every other instruction and name.
"""

import dataclasses
import math
import pickletools
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

MAX_VALUES = 1 << 26
_MAX_PICKLE_BYTES = 1 << 20

_STORAGES = {
    **{"Float": "f4", "Double": "f8", "Half": "f2", "BFloat16": "u2"},
    **{"Long": "i8", "Int": "i4", "Short": "i2", "Char": "i1", "Byte": "u1", "Bool": "u1"},
}
_DICT, _TENSOR, _PARAMETER = (
    "collections OrderedDict",
    "torch._utils _rebuild_tensor_v2",
    "torch._utils _rebuild_parameter",
)
_NAMES = {_DICT, _TENSOR, _PARAMETER, *(f"torch {kind}Storage" for kind in _STORAGES)}
_LITERALS = {"BININT", "BININT1", "BININT2", "LONG1", "BINFLOAT", "BINUNICODE", "SHORT_BINUNICODE", "NONE"}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Tensor:
    storage: Any
    offset: Any
    shape: Any
    strides: Any


def read_state_dict(path: Path) -> dict[str, np.ndarray]:
    """Returns the float32 tensors by name, also from under `state_dict`. Raises ValueError with the cause."""
    try:
        with zipfile.ZipFile(path) as archive:
            pickles = [name for name in archive.namelist() if name.endswith("/data.pkl")]
            if len(pickles) != 1:
                raise ValueError("it is a zip archive, but not one that torch.save wrote")
            root = pickles[0].removesuffix("data.pkl")
            stored = _interpret(_member(archive, pickles[0], _MAX_PICKLE_BYTES))
            for wrapper in ("state_dict", "model_state_dict", "model"):
                stored = stored[wrapper] if isinstance(stored.get(wrapper), dict) else stored
            tensors = {str(name): value for name, value in stored.items() if isinstance(value, _Tensor)}
            if sum(map(_checked_size, tensors.values())) > MAX_VALUES:
                raise ValueError(f"it declares more than {MAX_VALUES} weights")
            keys = {tensor.storage[2] for tensor in tensors.values()}
            if sum(archive.getinfo(f"{root}data/{key}").file_size for key in keys) > 8 * MAX_VALUES:
                raise ValueError(f"it unpacks to more than {8 * MAX_VALUES} bytes")
            storages = {key: _member(archive, f"{root}data/{key}", 8 * MAX_VALUES) for key in keys}
            big = f"{root}byteorder" in archive.namelist() and _member(archive, f"{root}byteorder", 16) == b"big"
            return {name: _array(tensor, storages[tensor.storage[2]], big) for name, tensor in tensors.items()}
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
        raise ValueError(f"the archive is damaged or cut short: {error}") from None
    except (LookupError, TypeError, AttributeError, OverflowError):
        raise ValueError("it is damaged, or is not a state dict") from None


def _member(archive: zipfile.ZipFile, name: str, limit: int) -> bytes:
    info = archive.getinfo(name)
    if info.file_size > limit or info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name!r} is larger than {limit} bytes or packed in an unusual way")
    with archive.open(info) as file:
        return file.read(info.file_size)


def _interpret(data: bytes) -> Any:
    stack: list[Any] = []
    outer: list[list[Any]] = []
    memo: dict[int, Any] = {}
    argument: Any
    for opcode, argument, _ in pickletools.genops(data):
        name = opcode.name
        if name in ("TUPLE", "APPENDS", "SETITEMS"):
            items, stack = stack, outer.pop()
        else:
            count = {"TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3, "APPEND": 1, "SETITEM": 2}.get(name, 0)
            items = [stack.pop() for _ in range(count)][::-1]

        if name in _LITERALS:
            stack.append(argument)
        elif name in ("NEWTRUE", "NEWFALSE"):
            stack.append(name == "NEWTRUE")
        elif name in ("EMPTY_DICT", "EMPTY_LIST"):
            stack.append({} if name == "EMPTY_DICT" else [])
        elif "TUPLE" in name:
            stack.append(tuple(items))
        elif name in ("APPEND", "APPENDS"):
            stack[-1].extend(items)
        elif name in ("SETITEM", "SETITEMS"):
            # Hashing a tuple that contains itself many times over would take for ever.
            if not all(isinstance(key, str | int) for key in items[::2]):
                raise ValueError("it holds a dictionary whose keys are not names")
            stack[-1].update(zip(items[::2], items[1::2], strict=True))
        elif name == "MARK":
            outer.append(stack)
            stack = []
        elif name in ("BINPUT", "LONG_BINPUT", "MEMOIZE"):
            memo[len(memo) if name == "MEMOIZE" else argument] = stack[-1]
        elif name in ("BINGET", "LONG_BINGET"):
            stack.append(memo[argument])
        elif name in ("GLOBAL", "STACK_GLOBAL"):
            asked = argument if name == "GLOBAL" else " ".join([stack.pop(), stack.pop()][::-1])
            if asked not in _NAMES:
                raise ValueError(f"it asks to run {asked[:80].replace(' ', '.')!r}; save only the model's state_dict()")
            stack.append(asked)
        elif name == "REDUCE":
            arguments = stack.pop()
            stack[-1] = _call(stack[-1], arguments)
        elif name == "BUILD":
            stack.pop()  # A state dict's version notes.
        elif name not in ("PROTO", "FRAME", "BINPERSID", "STOP"):
            raise ValueError(f"it uses the pickle instruction {name}; save only the model's state_dict()")
    return stack.pop()


def _call(function: Any, arguments: Any) -> Any:
    if function == _DICT and not arguments:
        return {}
    if function == _TENSOR:
        return _Tensor(*arguments[:4])
    if function == _PARAMETER:
        return arguments[0]
    raise ValueError("it calls something that does not build a tensor")


def _checked_size(tensor: _Tensor) -> int:
    if len(tensor.shape) > 8 or len(tensor.shape) != len(tensor.strides):
        raise ValueError("it describes a tensor of more than 8 axes, or without strides for them")
    numbers = (tensor.offset, *tensor.shape, *tensor.strides)
    named = all(isinstance(part, str) and len(part) < 100 for part in tensor.storage[1:3])
    if not named or not all(isinstance(number, int) and number >= 0 for number in numbers):
        raise ValueError("it describes a tensor wrongly")
    return math.prod(tensor.shape)


def _array(tensor: _Tensor, data: bytes, big_endian: bool) -> np.ndarray:
    kind = tensor.storage[1].removeprefix("torch ").removesuffix("Storage")
    values = np.frombuffer(data, (">" if big_endian else "<") + _STORAGES[kind])
    last = tensor.offset + sum((size - 1) * step for size, step in zip(tensor.shape, tensor.strides, strict=True))
    if not math.prod(tensor.shape) or last >= len(values):
        raise ValueError("a tensor is empty or reaches past its stored values")
    strides = [step * values.itemsize for step in tensor.strides]
    values = np.lib.stride_tricks.as_strided(values[tensor.offset :], tensor.shape, strides, writeable=False)
    with np.errstate(over="ignore"):
        return (values.astype(np.uint32) << 16).view(np.float32) if kind == "BFloat16" else values.astype(np.float32)
