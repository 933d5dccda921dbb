"""A user's sensor file, on the video's clock."""

import dataclasses
import datetime
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rppg_datasets import raw, tables
from rppg_datasets.tables import Table
from rppg_jax.errors import InputError
from rppg_jax.parsing import parsing
from rppg_jax.recording import Reference

_UNITS_S = {"s|sec|secs|seconds?": 1.0, "ms|msec|millis|milliseconds?": 1e-3, "us|\u03bcs|microseconds?": 1e-6}
_UNITS_S |= {"ns|nanoseconds?": 1e-9, "min|minutes?": 60.0}
_UNIT = "|".join(_UNITS_S)
_ANY_UNIT = r"(_(wave|waveform|signal|raw|value|a_?u|m?v|volts|counts|adc))*(_inverted)?"
_COLUMNS = {
    "time": rf"(t|(elapsed_|unix_|epoch_)?time|time_?stamp|date_?time|elapsed)(_in)?(_({_UNIT}|utc|iso))?|{_UNIT}",
    "heart_rate_bpm": r"(hr|pr|heart_?rate|pulse_?rate)(_bpm|_1_min)?|pulse_bpm|bpm",
    "breathing_rate_bpm": r"(br|(breathing|respiration|respiratory|resp)_?rate)(_bpm|_1_min)?",
    "pulse": rf"(pulse|ppg|bvp|pleth){_ANY_UNIT}",
    "breathing": rf"(breathing|respiration|resp){_ANY_UNIT}",
}
_MIN_SAMPLE_RATES_HZ = {"pulse": 8.0, "breathing": 2.0}
_DAY_S = 86400.0
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@dataclasses.dataclass(frozen=True)
class Sensor:
    """A sensor file and what the manifest says about it.

    Attributes:
        rate_hz: Its sample rate, in place of a time column's steps.
        offset_s: When its first sample was taken, counted from the first frame.
        video_start: When the first frame was taken: an ISO 8601 time, a time of day or Unix seconds.
        columns: Names for its columns in order, in place of its own header.
    """

    path: Path
    rate_hz: float | None = None
    offset_s: float | None = None
    video_start: str | None = None
    columns: tuple[str, ...] | None = None


def column_role(key: str) -> str | None:
    return next((role for role, pattern in _COLUMNS.items() if re.fullmatch(pattern, key)), None)


def read_sensor(sensor: Sensor) -> dict[str, Reference]:
    """Returns the file's channels by their name in a `Recording`."""
    with parsing(sensor.path, "save it again as CSV"):
        return _read_sensor(sensor)


def _read_sensor(sensor: Sensor) -> dict[str, Reference]:
    path = sensor.path
    wanted = "name its columns time, pulse, breathing, heart_rate or breathing_rate, there or in sensor_columns"
    fault = (
        f"no row has the {len(sensor.columns)} numbers of sensor_columns" if sensor.columns else "has no known header"
    )
    # Only digits and ASCII names matter here, so any code page will do.
    text = tables.read_text(path, "latin-1")
    table = tables.read_table(path, text, column_role, f"{fault}; {wanted}", sensor.columns)
    keys = [tables.column_key(name) for name in table.header]
    columns: dict[str, int] = {}
    for column, key in enumerate(keys):
        if (role := column_role(key)) and columns.setdefault(role, column) != column:
            both = f"{table.header[columns[role]]} and {table.header[column]}"
            raise InputError(f"{path}: both {both} could be its {role}; rename one, or choose with sensor_columns")
    time = columns.pop("time", None)
    if not columns:
        raise InputError(f"{path}: has no signal among {', '.join(table.header)[:200]}; {wanted}")
    top = [table.rows[0][column] for column in ([] if time is None else [time]) + list(columns.values())]
    is_units = not re.search(r"\d", "".join(top)) and not (time is None and all(map(tables.is_missing, top)))
    if is_units and len(table.rows) > 1:
        if time is not None:
            keys[time] = tables.column_key(f"{keys[time]} {top[0]}")
        table = Table(path, table.header, table.rows[1:], table.lines[1:])
    if len(table.rows) < 2:
        raise InputError(f"{path}: has a single sample; give the whole recording")

    is_waveform = any(role in _MIN_SAMPLE_RATES_HZ for role in columns)
    times_s = _times_s(sensor, table, time, "" if time is None else keys[time], is_waveform)
    references = {}
    for role, column in columns.items():
        values = table.numbers(column) * (-1 if keys[column].endswith("_inverted") else 1)
        known_s = times_s[np.isfinite(values)]
        if len(known_s) < 2:
            if is_waveform and role not in _MIN_SAMPLE_RATES_HZ:
                continue  # Devices leave the rate empty until they are sure of it.
            raise InputError(f"{path}: the column {table.header[column]} holds no values; fill it or remove it")
        if (step_s := np.median(np.diff(known_s))) * _MIN_SAMPLE_RATES_HZ.get(role, 0) > 1.001:
            raise InputError(
                f"{path}: {table.header[column]} has a sample every {step_s:.3g} s, too few for a waveform; check the "
                "unit of time, or if it is a rate, name it heart_rate or breathing_rate"
            )
        if role == "breathing_rate_bpm":
            references[role] = raw.reference(times_s, values, values > 0)
        else:
            references[role] = {"pulse": raw.pulse, "breathing": raw.reference}.get(role, raw.heart_rate)(
                times_s, values
            )
    return references


def _times_s(sensor: Sensor, table: Table, column: int | None, key: str, is_waveform: bool) -> np.ndarray:
    even_s = None if sensor.rate_hz is None else _row_numbers(table) / sensor.rate_hz
    if column is None:
        if even_s is None:
            raise InputError(f"{sensor.path}: has no time column; add one, or give sensor_rate_hz in the manifest")
        if sensor.video_start and sensor.offset_s is None:
            raise InputError(f"{sensor.path}: has no time column to match with video_start; give sensor_offset_s")
        return even_s + (sensor.offset_s or 0.0)

    if ":" in table.rows[0][column] or re.match(r"\d+[-/.]\d+[-/.]\d+", table.rows[0][column]):
        times_s, clock = _written_times_s(table, column)
    else:
        times_s = table.numbers(column)
        if not np.isfinite(times_s).all():
            raise table.error(int(np.isfinite(times_s).argmin()), "has no time; add it or remove the row")
        times_s *= _unit_s(table, key, times_s, is_waveform, sensor.rate_hz)
        clock = "zoned" if times_s[0] > 1e9 else "elapsed"
    if even_s is None:
        _check_order(table, times_s)
    since_first_s = times_s - times_s[0] if even_s is None else even_s
    return since_first_s + _offset_s(sensor, float(times_s[0]), clock)


def _row_numbers(table: Table) -> np.ndarray:
    """Without times, an empty line may be a missing sample, and passing over it would shift all that follow."""
    steps = np.diff(table.lines)
    if (steps != steps[0]).any():
        row = int(np.argmax(steps > steps.min())) + 1
        raise table.error(row, "follows an empty row, which may be a sample; write nan there, or remove it")
    return np.arange(len(table.rows))


def _unit_s(table: Table, key: str, times: np.ndarray, is_waveform: bool, rate_hz: float | None) -> float:
    for pattern, unit_s in _UNITS_S.items():
        if re.search(rf"(^|_)({pattern})$", key):
            return unit_s
    candidates = (1.0, 1e-3, 1e-6, 1e-9)
    step = float(np.median(np.diff(times))) or float(np.ptp(times)) / (len(times) - 1)
    # Each range spans less than a factor of a thousand, so at most one unit fits it.
    low_s, high_s = (4e-4, 0.26) if is_waveform else (0.011, 9.0)
    if rate_hz:
        low_s, high_s = 0.5 / rate_hz, 2 / rate_hz
    fitting = [unit_s for unit_s in candidates if 1e9 < times[0] * unit_s < 4e9]
    if not fitting and not (is_waveform and step == 1 and not rate_hz):  # Steps of 1 may count samples.
        fitting = [unit_s for unit_s in candidates if low_s <= abs(step) * unit_s <= high_s]
    if not fitting:
        raise InputError(
            f"{table.path}: its times advance by {step:g}, in an unclear unit; name the column time_s or time_ms, or "
            "remove it and give sensor_rate_hz"
        )
    return fitting[0]


def parse_time(text: str) -> tuple[float, str]:
    """Returns seconds, and the clock that they count on: `zoned` (Unix time), `local`, `day` or `elapsed`."""
    if match := re.fullmatch(r"(?:(\d{1,2}):)?(\d{1,2}):(\d\d(?:[.,]\d+)?)", text):
        seconds = 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
        return seconds, "day" if match[1] else "elapsed"
    if re.fullmatch(r"[1-3]\d{9}([.,]\d+)?", text):
        return float(text.replace(",", ".")), "zoned"
    if ":" not in text:
        raise ValueError(text)
    moment = datetime.datetime.fromisoformat(_to_iso(re.sub(r" ?(UTC|GMT)$", "Z", text.upper())))
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp(), "zoned" if moment.tzinfo else "local"


def _to_iso(text: str) -> str:
    """Rewrites a date whose order is certain. 01/02/2024 is left as it is, to be refused."""
    match = re.fullmatch(r"(\d{1,4})([-/. ])(\d\d?|[A-Z]{3})\2(\d{1,4})[T, ]+(\d\d?)(:.*)", text)
    if match is None:
        return text
    first, mark, middle, last, hour, rest = match.groups()
    month = int(middle) if middle.isdigit() else _MONTHS.index(middle) + 1
    if len(first) == 4:
        year, day = int(first), int(last)
    elif len(last) == 4 and (mark == "." or middle.isalpha() or int(first) > 12 or int(first) == month):
        year, day = int(last), int(first)
    elif len(last) == 4 and month > 12:
        year, month, day = int(last), int(first), month
    else:
        return text
    return f"{year:04}-{month:02}-{day:02}T{hour:0>2}{rest}"


def _written_times_s(table: Table, column: int) -> tuple[np.ndarray, str]:
    times_s, clocks = np.empty(len(table.rows)), set()
    for index, row in enumerate(table.rows):
        try:
            times_s[index], clock = parse_time(row[column])
        except ValueError:
            message = f"{row[column][:40]!r} is not a clear time; write it like 2024-03-01T14:05:09.250, or in seconds"
            raise table.error(index, message) from None
        clocks.add(clock)
        if len(clocks) > 1:
            raise table.error(index, f"{row[column]!r} is not written like the times before it; use one form")
    if clock == "day":
        # A stopwatch starts at 00:00:00. Any other time of day needs the video's, and may pass midnight.
        return np.unwrap(times_s, period=_DAY_S), "elapsed" if times_s[0] < 1 else "day"
    return times_s, clock


def _check_order(table: Table, times_s: np.ndarray) -> None:
    steps_s = np.diff(times_s)
    if (steps_s < 0).any():
        raise table.error(int(np.argmax(steps_s < 0)) + 1, "time goes backwards; sort the rows by time")
    if (steps_s == 0).mean() > 0.1:
        message = "most times must differ, but many repeat; save them with more digits, or give sensor_rate_hz"
        raise table.error(int(np.argmax(steps_s == 0)) + 1, message)


def _offset_s(sensor: Sensor, first_s: float, clock: str) -> float:
    """Returns the time of the first sample on the video's clock."""
    if sensor.offset_s is not None:
        return sensor.offset_s
    if sensor.video_start is None:
        if clock == "elapsed":
            return first_s
        raise InputError(f"{sensor.path}: has clock times; give video_start or sensor_offset_s in the manifest")
    start_s, start_clock = parse_time(sensor.video_start)
    if (clock == "day" and start_clock in ("day", "local")) or (clock, start_clock) == ("local", "day"):
        return (first_s - start_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2
    if clock != start_clock:
        kinds = {"zoned": "a time zone", "local": "no time zone", "day": "no date", "elapsed": "no clock time"}
        raise InputError(
            f"{sensor.path}: its times have {kinds[clock]} but video_start has {kinds[start_clock]}; write both in "
            "one form, or give sensor_offset_s"
        )
    return first_s - start_s


def read_sensors(sensors: Sequence[Sensor]) -> dict[str, Reference]:
    """Joins the channels of a recording's files."""
    references: dict[str, Reference] = {}
    for sensor in sensors:
        channels = read_sensor(sensor)
        if repeated := sorted(references.keys() & channels):
            raise InputError(f"{sensor.path}: another file also has {repeated[0]}; leave one out with sensor_columns")
        references |= channels
    return references
