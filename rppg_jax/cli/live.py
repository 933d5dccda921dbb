"""`rppg-jax live`: vitals in the terminal or a browser as the frames arrive."""

import argparse
import contextlib
import functools
import itertools
import json
import shutil
import sys
import threading
from typing import Any

import rppg_jax
from rppg_jax.cli import arguments
from rppg_jax.report.live import ASCII_BLOCKS, BLOCKS, status_line
from rppg_jax.startup import notice
from rppg_jax.stream import MAX_WINDOW_S
from rppg_jax.video import read_frames
from rppg_jax.video.camera import camera_frames, paced


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "live",
        help="show vitals from a camera as they happen",
        description="Show heart rate, confidence and waveform from a camera, or from a file played at its own speed. "
        "Ctrl-C ends it. Not a medical device.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=functools.partial(run, parser))
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("video", metavar="VIDEO", nargs="?", help="a video file to play, in place of a camera")
    choice.add_argument("--camera", type=arguments.index, metavar="N", help="which camera (default: 0)")
    choice.add_argument("--web", action="store_true", help="open a local page, which takes the camera or a video")
    parser.add_argument(
        "--timeout_s",
        type=arguments.number(0, 3600, above=True),
        default=10.0,
        metavar="S",
        help="give up on a camera that sends nothing for this long (default: 10)",
    )
    arguments.add_frame_rate(parser)
    arguments.add_face(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object for each update")
    arguments.add_reading(parser)
    group = parser.add_argument_group("with --web")
    group.add_argument("--port", type=_port, metavar="N", help="the page's port on 127.0.0.1 (default: any free one)")
    group.add_argument("--no-browser", action="store_true", help="only print the page's address")


def _port(text: str) -> int:
    if not (text.isdecimal() and 1024 <= int(text) <= 65535):
        raise argparse.ArgumentTypeError(f"expected a whole number from 1024 up to 65535, not {text!r}")
    return int(text)


def run(parser: argparse.ArgumentParser, args: argparse.Namespace) -> int:
    options = arguments.reading(parser, args)
    if args.window_s > MAX_WINDOW_S:
        parser.error(f"--window_s must be at most {MAX_WINDOW_S:g} s, not {args.window_s}")
    if args.web:
        if args.json or args.frame_rate_hz is not None:
            parser.error("argument --web: not allowed with --json or --frame_rate_hz")
        return _serve(args, options | {"face": args.face or 0})
    if args.port is not None or args.no_browser:
        parser.error("--port and --no-browser need --web")
    if args.video is None:
        frames = camera_frames(args.camera or 0, timeout_s=args.timeout_s)
    else:
        frames = read_frames(args.video, frame_rate_hz=args.frame_rate_hz, warn=arguments.warn)
    in_place = sys.stdout.isatty() and not args.json
    blocks = BLOCKS if (sys.stdout.encoding or "").lower().startswith("utf") else ASCII_BLOCKS
    with contextlib.closing(frames):
        first = next(frames)  # A bad source is named before JAX takes seconds to load.
        print("Loading the method ...", file=sys.stderr)
        with notice.listening():
            stream = rppg_jax.Stream(face=args.face or 0, **options)
        shown = None
        try:
            for frame in frames if args.video is None else paced(itertools.chain([first], frames)):
                vitals = stream.push(frame, frame.time_s)
                if vitals is shown:
                    continue
                for warning in vitals.warnings:
                    if shown is None or warning not in shown.warnings:
                        print(end="\n" * (in_place and shown is not None), flush=True)
                        arguments.warn(warning)
                shown, width = vitals, shutil.get_terminal_size().columns - 1
                if args.json:
                    print(json.dumps(vitals.to_dict(), allow_nan=False), flush=True)
                else:
                    line = status_line(vitals, window_s=args.window_s, width=width, blocks=blocks)
                    print(f"\r{line:<{width}}" if in_place else f"{line}\n", end="", flush=True)
        finally:
            if in_place and shown is not None:
                print()
    return 0


def _serve(args: argparse.Namespace, options: dict[str, Any]) -> int:
    import webbrowser

    from rppg_jax.web.server import Server, listen

    def announce() -> None:
        print(server.url, flush=True)
        print("The page is at that address. Ctrl-C ends it.", file=sys.stderr)
        if not args.no_browser:
            # Opening some browsers lasts until they are closed.
            threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()

    with listen(args.port or 0) as listener:
        print("Loading the method ...", file=sys.stderr)
        with notice.listening():
            server = Server(listener, options, args.timeout_s)
        server.run(announce)
    return 0
