"""Every method by name. Listing the names imports none of them."""

from rppg_jax.files import PathLike
from rppg_jax.method import Method

__all__ = ["METHOD_NAMES", "get_method"]

CLASSICAL_NAMES = ("green", "chrom", "pos", "ica", "ica_significance", "lgi", "pbv", "omit", "tarassenko")
PACKAGED_NAMES = ("patch_can", "mtts_can", "distraction", "radiant")
METHOD_NAMES = (*PACKAGED_NAMES, *CLASSICAL_NAMES)
DEFAULT_METHOD = "patch_can"


def get_method(name: str | None = None, *, checkpoint: PathLike | None = None) -> Method:
    """Returns a method by its name, or the model in a checkpoint folder. With neither, the default."""
    if name is not None and checkpoint is not None:
        raise ValueError("give a method or a checkpoint, not both")
    if checkpoint is not None:
        from rppg_jax.weights import load_method

        return load_method(checkpoint)
    name = DEFAULT_METHOD if name is None else name
    if name in PACKAGED_NAMES:
        from rppg_jax.weights.store import packaged_method

        return packaged_method(name)
    if name in CLASSICAL_NAMES:
        from rppg_jax.baselines.methods import METHODS

        return METHODS[name]
    raise ValueError(f"method must be one of {', '.join(METHOD_NAMES)}, not {name!r}")
