"""Removing the pulse from video. Start at `conceal`."""

from rppg_jax.privacy.pipeline import conceal
from rppg_jax.privacy.result import Concealment

__all__ = ["Concealment", "conceal"]
