"""`rppg-jax import`: convert other implementations' weights, or a Vision Transformer's."""

import argparse
import functools
import shlex
from typing import Any

from rppg_jax.models.registry import CAN_NAMES, TOOLBOX_MODELS

_NAMES = (*CAN_NAMES, *TOOLBOX_MODELS)


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "import",
        help="convert MTTS-CAN, rPPG-Toolbox or ViT weights",
        description="Convert the MTTS-CAN authors' Keras HDF5, or an rPPG-Toolbox .pth, to a folder for --checkpoint."
        " Or convert a ViT, as Google's .npz or Hugging Face's safetensors, to a start for training radiant."
        " Neither TensorFlow nor PyTorch is needed, and no code in the file is run.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=functools.partial(run, parser))
    parser.add_argument("file", metavar="FILE", help="a .h5, .hdf5, .pth, .npz or .safetensors file")
    parser.add_argument("out_dir", metavar="OUT_DIR", help="a new or empty folder")
    parser.add_argument(
        "--model",
        choices=(*_NAMES, "radiant"),
        metavar="NAME",
        help=f"the network, if the file does not show it: {', '.join(_NAMES)}. DeepPhys is 2d_can; a ViT is radiant",
    )
    parser.add_argument(
        "--frame_depth",
        type=_positive,
        metavar="N",
        help="what a TS-CAN or EfficientPhys was trained with (default: 10)",
    )
    parser.add_argument("--size", type=_positive, metavar="PX", help="side of the input (default: from the weights)")
    parser.add_argument(
        "--preprocessing",
        choices=("paper", "demo", "toolbox"),
        help="default: for HDF5 that of the authors' demo, which rotates frames; for .pth the Toolbox's",
    )
    parser.add_argument(
        "--set",
        action="append",
        metavar="FIELD=VALUE",
        help="another setting that is not the published one; repeatable",
    )


def run(parser: argparse.ArgumentParser, args: argparse.Namespace) -> int:
    options = {"frame_depth": args.frame_depth, "size": args.size, "preprocessing": args.preprocessing}
    if args.model == "radiant" or (not args.model and args.file.lower().endswith((".npz", ".safetensors"))):
        if given := [name for name, value in {**options, "set": args.set}.items() if value is not None]:
            parser.error(f"argument --{given[0]}: is for the CANs and the Toolbox's models, not for radiant")
        return _import_vit(args.file, args.out_dir)
    from rppg_jax.models.can import Can
    from rppg_jax.weights import read_card
    from rppg_jax.weights.importing import import_weights

    model = import_weights(args.file, args.out_dir, args.model, **options, overrides=args.set or ())
    crop = model.crops[0]
    if isinstance(model, Can):
        print(
            f"Imported {model.name}: {crop.size} px ({crop.kind} crop{', rotated' * model.preprocessing.rotate}),"
            f" frame depth {model.frame_depth}, filters {model.filters[0]} and {model.filters[1]}, dense {model.dense}."
        )
    else:
        notes = read_card(args.out_dir).provenance
        print(f"Imported {model.name}: {crop.size} px ({crop.kind} crop), {model.excerpt_samples - 1} frames a clip.")
        if assumed := ", ".join(f"{field}={value}" for field, value in notes["assumed"].items()):
            print(f"Assumed, since the file does not say: {assumed}. If it was trained otherwise, use --set.")
        if unused := notes["unused"]:
            print(f"Left out {len(unused)} tensors that {model.name} has no use for, such as {unused[0][:80]!r}.")
    print(f"Use it: rppg-jax measure VIDEO --checkpoint {shlex.quote(args.out_dir)}")
    return 0


def _import_vit(file: str, out_dir: str) -> int:
    from rppg_jax.weights.vit import import_vit

    model = import_vit(file, out_dir)
    print(f"Imported a ViT: width {model.width}, depth {model.depth}, {model.heads} heads, hidden {model.hidden}.")
    print("Its signal embedding and waveform head are untrained, so it cannot measure yet.")
    flags = f"--config=radiant_paper_pretrain --init_from={shlex.quote(out_dir)} --set=model.pretraining=true"
    print(f"Pre-train it: rppg-jax train {flags} --workdir=FOLDER")
    print("Then fine-tune that folder on video, with --config=radiant_paper and --set=model.pretraining=false.")
    return 0


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not {text!r}")
    return int(text)
