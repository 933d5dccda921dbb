"""`rppg-jax measure`: the vitals of one video."""

import argparse
import functools
import json
import sys
from typing import Any

import rppg_jax
from rppg_jax.cli import arguments
from rppg_jax.report import summary, write_plot, write_waveform_csv, write_windows_csv
from rppg_jax.settings import DEFAULT_BAND_BPM, DEFAULT_MIN_CONFIDENCE, Settings
from rppg_jax.video import timing
from rppg_jax.video.times_file import read_times


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "measure",
        help="measure heart and breathing rate in a video",
        description="Measure heart and breathing rate in a video of a face. Not a medical device.",
        epilog="Exit status: 0 if the input was read, with or without a rate; 1 if it was not; 2 for wrong usage.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=functools.partial(run, parser))
    parser.add_argument("video", metavar="VIDEO", help="a video file, or a folder of images")

    group = parser.add_argument_group("method")
    choice = group.add_mutually_exclusive_group()
    arguments.add_method(choice)
    choice.add_argument("--checkpoint", metavar="DIR", help="a model that you trained or imported")

    group = parser.add_argument_group("rates")
    group.add_argument("--window_s", type=float, default=10.0, metavar="S", help="length of a window (default: 10)")
    group.add_argument("--hop_s", type=float, default=1.0, metavar="S", help="time between windows (default: 1)")
    group.add_argument(
        "--min_confidence",
        type=float,
        metavar="C",
        help=f"withhold rates below this (default: {DEFAULT_MIN_CONFIDENCE}); 0 withholds none",
    )
    group.add_argument(
        "--band_bpm",
        type=float,
        nargs=2,
        default=DEFAULT_BAND_BPM,
        metavar=("LOW", "HIGH"),
        help="heart rates to search (default: {:g} {:g})".format(*DEFAULT_BAND_BPM),
    )

    group = parser.add_argument_group("time", "Needed for images and raw streams; replaces a video's own timestamps.")
    choice = group.add_mutually_exclusive_group()
    choice.add_argument(
        "--frame_rate_hz",
        type=arguments.number(timing.MIN_FRAME_RATE_HZ, timing.MAX_FRAME_RATE_HZ, above=True),
        metavar="HZ",
        help="frames a second",
    )
    choice.add_argument("--times_s", metavar="FILE", help="a text file with each frame's time in seconds, one a line")

    group = parser.add_argument_group("face")
    choice = group.add_mutually_exclusive_group()
    choice.add_argument("--face", type=arguments.index, metavar="N", help="which face, by size (default: 0, largest)")
    choice.add_argument(
        "--box",
        type=arguments.number(),
        nargs=4,
        metavar=("X", "Y", "WIDTH", "HEIGHT"),
        help="track this region of the first upright frame, in pixels, instead of detecting a face",
    )
    group.add_argument(
        "--crop",
        choices=("tracked", "first", "centre"),
        help="follow the face, keep its first box, or take the central square (default: the method's own)",
    )
    group.add_argument(
        "--crop_scale", type=arguments.number(0, 8, above=True), metavar="K", help="side of the crop in face widths"
    )

    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object instead of the summary")
    group.add_argument("--windows_csv", metavar="FILE", help="write each window's rate and confidence")
    group.add_argument("--waveform_csv", metavar="FILE", help="write the waveforms")
    group.add_argument("--plot", type=arguments.plot_path, metavar="FILE", help="draw a PNG, JPEG, SVG or PDF")
    group.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar on standard error (default: if that is a terminal)",
    )


def run(parser: argparse.ArgumentParser, args: argparse.Namespace) -> int:
    band_bpm = tuple(args.band_bpm)
    try:
        Settings(args.window_s, args.hop_s, args.min_confidence or 0.0, band_bpm)
    except ValueError as error:
        parser.error(f"--{error}")
    if args.box and min(args.box[2:]) <= 0:
        parser.error("argument --box: WIDTH and HEIGHT must be above 0")
    outputs = [args.windows_csv, args.waveform_csv, args.plot]
    arguments.check_outputs(outputs, [args.video, args.times_s, args.checkpoint])
    times_s = None if args.times_s is None else read_times(args.times_s)
    progress = sys.stderr.isatty() if args.progress is None else args.progress

    result = rppg_jax.measure(
        args.video,
        method=args.method,
        checkpoint=args.checkpoint,
        window_s=args.window_s,
        hop_s=args.hop_s,
        min_confidence=args.min_confidence,
        band_bpm=band_bpm,
        frame_rate_hz=args.frame_rate_hz,
        times_s=times_s,
        face=args.face or 0,
        box=args.box and tuple(args.box),
        crop=args.crop,
        crop_scale=args.crop_scale,
        progress=progress,
    )

    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    # A closed pipe must not cost the files, nor a full disk the result.
    try:
        if args.windows_csv:
            write_windows_csv(args.windows_csv, result)
        if args.waveform_csv:
            write_waveform_csv(args.waveform_csv, result)
        if args.plot:
            write_plot(
                args.plot, result, args.video, frame_rate_hz=args.frame_rate_hz, times_s=times_s, band_bpm=band_bpm
            )
    finally:
        print(json.dumps(result.to_dict(), allow_nan=False) if args.json else summary(result))
    return 0
