"""`rppg-jax import`: convert other implementations' CAN weights."""

import argparse
import shlex
from typing import Any

from rppg_jax.models.registry import CAN_NAMES


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "import",
        help="convert MTTS-CAN or rPPG-Toolbox weights",
        description="Convert the MTTS-CAN authors' Keras HDF5, or an rPPG-Toolbox .pth, to a folder for --checkpoint."
        " Neither TensorFlow nor PyTorch is needed, and no code in the file is run.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    parser.add_argument("file", metavar="FILE", help="a .h5, .hdf5 or .pth file")
    parser.add_argument("out_dir", metavar="OUT_DIR", help="a new or empty folder")
    parser.add_argument(
        "--model",
        required=True,
        choices=CAN_NAMES,
        metavar="NAME",
        help=f"the network in the file: {', '.join(CAN_NAMES)}. DeepPhys is 2d_can",
    )
    parser.add_argument(
        "--frame_depth", type=_positive, metavar="N", help="what a TS-CAN was trained with (default: 10)"
    )
    parser.add_argument("--size", type=_positive, metavar="PX", help="side of the input (default: from the weights)")
    parser.add_argument(
        "--preprocessing",
        choices=("paper", "demo", "toolbox"),
        help="default: for HDF5 that of the authors' demo, which rotates frames; for .pth the Toolbox's",
    )


def run(args: argparse.Namespace) -> int:
    from rppg_jax.models.importing import import_weights

    options = {"frame_depth": args.frame_depth, "size": args.size, "preprocessing": args.preprocessing}
    model = import_weights(args.file, args.out_dir, args.model, **options)
    crop = model.preprocessing.crop
    print(
        f"Imported {model.name}: {crop.size} px ({crop.kind} crop{', rotated' if model.preprocessing.rotate else ''}),"
        f" frame depth {model.frame_depth}, filters {model.filters[0]} and {model.filters[1]}, dense {model.dense}."
    )
    print(f"Use it: rppg-jax measure VIDEO --checkpoint {shlex.quote(args.out_dir)}")
    return 0


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not {text!r}")
    return int(text)
