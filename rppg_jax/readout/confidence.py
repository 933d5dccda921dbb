"""The probability that a rate is right: a logistic model of a reading's features."""

import functools
import json
from importlib import resources

import numpy as np

from rppg_jax.errors import InputError
from rppg_jax.method import Method
from rppg_jax.readout.reading import FEATURES

TOLERANCES_BPM = {"pulse": 5.0, "breathing": 2.0}
"""How close to the truth a rate must be to count as right."""

GENERAL = "general"
"""Name of the weights for methods that have none of their own. They do not rely on a model's own quality output."""


def confidence(features: np.ndarray, method: Method, output: str) -> np.ndarray:
    """Returns (windows,) probabilities from (windows, len(FEATURES)) features of `pulse` or `breathing`; 0 for NaN."""
    fitted = _packaged()
    weights = method.calibration.get(output) or fitted.get(method.name, {}).get(output) or fitted[GENERAL][output]
    if len(weights) != len(FEATURES) or not np.isfinite(weights).all():
        raise InputError(f"{method.name}: its calibration is not {len(FEATURES)} finite numbers; fit it again")
    logits = features @ np.array(weights)
    return np.where(np.isnan(logits), 0.0, 0.5 + 0.5 * np.tanh(logits / 2))


def fit(features: np.ndarray, right: np.ndarray) -> list[float]:
    """Fits the weights to (windows,) outcomes by Newton's method, with a small ridge."""
    weights, ridge = np.zeros(features.shape[1]), np.eye(features.shape[1])
    for _ in range(50):
        chance = 0.5 + 0.5 * np.tanh(features @ weights / 2)
        curvature = (features.T * chance * (1 - chance)) @ features + ridge
        weights += np.linalg.solve(curvature, features.T @ (right - chance) - weights)
    return np.round(weights, 3).tolist()


@functools.cache
def _packaged() -> dict[str, dict[str, list[float]]]:
    return json.loads(resources.files("rppg_jax.readout").joinpath("calibration.json").read_text())
