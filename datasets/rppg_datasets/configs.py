"""Builder configs: which crops a preparation keeps."""

import dataclasses

import tensorflow_datasets as tfds

from rppg_jax.clip import BODY, FACE, PORTRAIT, Crop

CENTRE_36 = Crop("centre", 36)
_SMALL_FACE = Crop("tracked", 16, 1.3)
_LARGE_FACE = Crop("tracked", 64, 1.3)


@dataclasses.dataclass(eq=False)
class CropConfig(tfds.core.BuilderConfig):
    """A named set of crops. Give a builder one of your own to store other crops."""

    crops: tuple[Crop, ...] = ()


def _config(name: str, description: str, *crops: Crop) -> CropConfig:
    return CropConfig(name=name, description=description, crops=crops)


CONFIGS = (
    _config("default", "What every packaged method but radiant reads.", FACE, BODY, PORTRAIT),
    _config("patch_can", "The least that trains patch_can.", _SMALL_FACE, BODY),
    _config("models", "The least that trains patch_can and the CAN family.", _SMALL_FACE, BODY, PORTRAIT),
    # These keep FACE and BODY too, so that one preparation also scores the classical methods.
    _config("centre36", "The papers' central square, also the source of the inverse mask.", CENTRE_36, FACE, BODY),
    _config("distraction", "The default and the central square.", CENTRE_36, FACE, BODY, PORTRAIT),
    _config("first36", "The first face box, enlarged 1.1 times.", Crop("first", 36, 1.1), FACE, BODY),
    _config("first72", "The first face box, enlarged 1.5 times.", Crop("first", 72, 1.5), FACE, BODY),
    _config("first128", "The same box at PhysFormer's size.", Crop("first", 128, 1.5), FACE, BODY),
    # FACE and the small face are pooled from this crop.
    _config("regions", "The default with a larger face, for a grid of regions.", _LARGE_FACE, BODY, PORTRAIT),
)
