"""Trained weights: the folder format, and the packaged models beside this file. Importing it loads no JAX."""

from rppg_jax.weights.card import Card, read_card
from rppg_jax.weights.store import export_weights, load_method, load_weights, save_weights

__all__ = ["Card", "export_weights", "load_method", "load_weights", "read_card", "save_weights"]
