"""`rppg-jax demo`: measure a rendered video whose pulse is known."""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any

import rppg_jax
from rppg_jax.cli import arguments
from rppg_jax.report import summary, write_plot
from rppg_jax.startup import notice
from rppg_jax.video import write_video

_DURATION_S = 15.0
_FRAME_RATE_HZ = 30.0


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="measure a synthetic video with a known pulse",
        description="Render a portrait with a known pulse to a video file, measure it, and print both rates.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    parser.add_argument(
        "--heart_rate_bpm", type=arguments.number(40, 200), default=72.0, metavar="BPM", help="to plant (default: 72)"
    )
    arguments.add_method(parser)
    parser.add_argument("--plot", type=arguments.plot_path, metavar="FILE", help="draw a PNG, JPEG, SVG or PDF")


def run(args: argparse.Namespace) -> int:
    from rppg_jax.synthetic.portrait import portrait_frames

    arguments.check_outputs([args.plot])
    with tempfile.TemporaryDirectory(prefix="rppg-jax-") as folder:
        video = Path(folder) / "demo.mp4"
        print(f"Rendering {_DURATION_S:g} s of synthetic video ...", file=sys.stderr)
        frames = portrait_frames(_DURATION_S, heart_rate_bpm=args.heart_rate_bpm, frame_rate_hz=_FRAME_RATE_HZ)
        # Lossless, because on a face this small and still, lossy coding skips most of the change in colour.
        write_video(video, frames, frame_rate_hz=_FRAME_RATE_HZ, options={"qp": 0, "preset": "ultrafast"})
        print("Measuring it ...", file=sys.stderr)
        with notice.listening():
            result = rppg_jax.measure(video, method=args.method, progress=sys.stderr.isatty())
        if args.plot:
            write_plot(args.plot, result, video)
    for warning in result.warnings:
        arguments.warn(warning)
    print(summary(result, true_heart_rate_bpm=args.heart_rate_bpm))
    print("\nFor a video of your own: rppg-jax measure VIDEO")
    return 0
