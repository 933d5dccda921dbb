"""Heart rate, breathing rate and their waveforms from face video. Not a medical device."""

from rppg_jax.errors import InputError
from rppg_jax.pipeline import measure
from rppg_jax.privacy import conceal
from rppg_jax.result import Measurement, Window
from rppg_jax.stream import Stream, Vitals

__version__ = "0.1.0"
__all__ = ["InputError", "Measurement", "Stream", "Vitals", "Window", "conceal", "measure"]
