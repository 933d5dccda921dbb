"""Frozen dataclasses of settings to and from JSON, checked against their annotations."""

import dataclasses
import difflib
import json
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar

from rppg_jax.errors import InputError

T = TypeVar("T")


def to_json(settings: Any) -> dict[str, Any]:
    """Returns the fields as they come back from a JSON file."""
    return json.loads(json.dumps(dataclasses.asdict(settings), allow_nan=False))


def build(kind: type[T], fields: Mapping[str, Any], prefix: str = "") -> T:
    """Makes a dataclass from JSON values. Missing fields take their defaults; unknown ones are refused."""
    values = {name: _convert(_hint(kind, name, prefix), value, prefix + name) for name, value in fields.items()}
    try:
        return kind(**values)
    except (TypeError, ValueError) as error:
        raise InputError(str(error)) from None


def override(settings: T, assignments: Iterable[str]) -> T:
    """Applies assignments such as `optimizer.learning_rate=1e-3` or `model.filters=8,16`, all at once."""
    texts = {}
    for assignment in assignments:
        path, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"the override {assignment!r} has no value; write FIELD=VALUE")
        texts[path.strip()] = text.strip()
    return _override(settings, texts, "")


def completed(stored: Any, settings: Any) -> Any:
    """Returns stored JSON with the default of each field that the dataclass `settings` has gained since."""
    if not (isinstance(stored, dict) and dataclasses.is_dataclass(settings)):
        return stored
    filled = {**_defaults(settings), **stored}
    return {name: completed(value, getattr(settings, name, None)) for name, value in filled.items()}


def changed(settings: Any) -> list[str]:
    """Describes the fields that differ from their defaults. Unlike `to_json`, it stays the same when one is added."""
    return sorted(differences(_defaults(settings), to_json(settings)))


def _defaults(settings: Any) -> dict[str, Any]:
    values = {
        field.name: field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        for field in dataclasses.fields(settings)
    }
    known = {name: value for name, value in values.items() if value is not dataclasses.MISSING}
    return json.loads(json.dumps(known, default=dataclasses.asdict))


def differences(first: Any, second: Any, prefix: str = "") -> list[str]:
    """Describes where two JSON values differ, as `path: first -> second`."""
    if isinstance(first, dict) and isinstance(second, dict):
        names = dict.fromkeys([*first, *second])
        return [line for name in names for line in differences(first.get(name), second.get(name), f"{prefix}{name}.")]
    return [] if first == second else [f"{prefix[:-1]}: {first} -> {second}"]


def _override(settings: Any, texts: Mapping[str, str], prefix: str) -> Any:
    changes: dict[str, Any] = {}
    nested: dict[str, dict[str, str]] = {}
    for path, text in texts.items():
        name, dot, rest = path.partition(".")
        hint = _hint(type(settings), name, prefix)
        if not dataclasses.is_dataclass(getattr(settings, name)):
            if dot:
                raise InputError(f"unknown setting {prefix}{path}; {prefix}{name} has no fields")
            changes[name] = _convert(hint, _parse(hint, text), prefix + name)
        elif dot:
            nested.setdefault(name, {})[rest] = text
        else:
            raise InputError(f"{prefix}{name} is a group of settings; set one of its fields, as {prefix}{name}.FIELD")
    for name, inner in nested.items():
        changes[name] = _override(getattr(settings, name), inner, f"{prefix}{name}.")
    try:
        return dataclasses.replace(settings, **changes)
    except ValueError as error:
        raise InputError(str(error)) from None


def _hint(kind: Any, name: str, prefix: str) -> Any:
    names = [field.name for field in dataclasses.fields(kind)]
    if name not in names:
        close = difflib.get_close_matches(name, names, n=1)
        remedy = f"did you mean {prefix}{close[0]}?" if close else f"choose from {', '.join(names)}"
        raise InputError(f"unknown setting {prefix + name!r}; {remedy}")
    return typing.get_type_hints(kind)[name]


def _parse(hint: Any, text: str) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return None if text.lower() in ("none", "null") else _parse(arguments[0], text)
    if origin is tuple:
        return [_parse(arguments[0], part.strip()) for part in text.strip("()[]").split(",") if part.strip()]
    if hint is bool:
        return {"true": True, "false": False}.get(text.lower(), text)
    try:
        return hint(text) if hint in (int, float) else text
    except ValueError:
        return text


def _convert(hint: Any, value: Any, path: str) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return None if value is None else _convert(arguments[0], value, path)
    if origin is tuple:
        any_length = arguments[-1] is Ellipsis
        if isinstance(value, list | tuple) and (any_length or len(value) == len(arguments)):
            return tuple(_convert(arguments[0 if any_length else i], item, path) for i, item in enumerate(value))
        expected = "a list" if any_length else f"{len(arguments)} values"
    elif origin is Literal:
        if value in arguments:
            return value
        expected = f"one of {', '.join(map(str, arguments))}"
    elif isinstance(hint, type) and dataclasses.is_dataclass(hint):
        if isinstance(value, Mapping):
            return build(hint, value, f"{path}.")
        expected = "a group of settings"
    elif hint is float:
        if type(value) in (int, float) and abs(value) < 1e300:
            return float(value)
        expected = "a finite number"
    elif type(value) is hint:
        return value
    else:
        expected = {int: "a whole number", bool: "true or false", str: "text"}[hint]
    raise InputError(f"{path} must be {expected}, not {value!r:.80}")
