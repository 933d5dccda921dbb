"""Recording from the browser's camera in Colab, whose own machine has none."""

import base64
import importlib
from importlib import resources

from tqdm import tqdm

from rppg_jax.errors import InputError
from rppg_jax.files import PathLike, atomic_path
from rppg_jax.parsing import one_line

__all__ = ["record"]

MAX_DURATION_S = 120.0
_SETTLE_S = 3.0  # For the person, and for the camera's exposure.
_PIECE_BYTES = 1 << 20  # One large message can drop the connection.
_REMEDIES = {
    "NotAllowedError": "allow it for this page, in the browser's address bar",
    "NotFoundError": "connect one",
    "NotReadableError": "check its cable, and close other programs that use it",
}


def record(path: PathLike, *, duration_s: float = 30.0) -> None:
    """Records without sound, showing a preview under the cell, and uploads the video to `path` on Colab's machine.

    It is WebM, or MP4 where the browser cannot write that, at about a megabyte a second.

    Raises:
        InputError: Outside Colab, or if the browser gives no camera.
    """
    if not 1 <= duration_s <= MAX_DURATION_S:
        raise ValueError(f"duration_s must be 1 to {MAX_DURATION_S:g} s, not {duration_s}")
    try:
        evaluate = importlib.import_module("google.colab.output").eval_js
    except ImportError:
        raise InputError("the browser's camera: this is not Colab; give a video, or run `rppg-jax live`") from None
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        script = resources.files("rppg_jax.video").joinpath("colab.js").read_text("utf-8")
        answer = evaluate(f"{script}\nrppgRecorder.record({float(duration_s)}, {_SETTLE_S})")
        if not answer.get("bytes"):
            cause = one_line(answer.get("message") or answer.get("error") or "it gave no frames", 200)
            remedy = _REMEDIES.get(answer.get("error"), "try another camera or browser")
            raise InputError(f"the browser's camera: cannot be recorded ({cause}); {remedy}, then run the cell again")
        with tqdm(desc="Uploading", total=answer["bytes"], unit="B", unit_scale=True, leave=False) as bar:
            for start in range(0, answer["bytes"], _PIECE_BYTES):
                bar.update(
                    file.write(base64.b64decode(evaluate(f"rppgRecorder.piece({start}, {start + _PIECE_BYTES})")))
                )
        if file.tell() != answer["bytes"]:
            raise InputError(f"{path}: only {file.tell()} of {answer['bytes']} bytes arrived; run the cell again")
