"""TFDS builders for remote photoplethysmography, which this import registers, and a reader for what they prepare."""

from rppg_datasets.builder import MissingDataError
from rppg_datasets.catalogue import DATASET_NAMES, prepare
from rppg_datasets.configs import CropConfig
from rppg_datasets.prepared import Entry, Recordings, load

__all__ = ["DATASET_NAMES", "CropConfig", "Entry", "MissingDataError", "Recordings", "load", "prepare"]
