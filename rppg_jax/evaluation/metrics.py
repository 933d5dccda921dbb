"""Agreement between estimated and reference rates, in float64 NumPy.

Each function takes (windows,) values and optional (..., windows) weights, and returns (...). A weight of 0 leaves a
window out and 2 counts it twice, which is how intervals are bootstrapped. A NaN that is not left out gives NaN, as does
having no windows.
"""

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["bias", "error_deviation", "mae", "pearson", "rmse"]


def mean(values: ArrayLike, weights: ArrayLike | None = None) -> np.ndarray:
    """Returns the weighted mean over the last axis."""
    values = np.asarray(values, float)
    weights = np.ones(values.shape) if weights is None else np.asarray(weights, float)
    with np.errstate(invalid="ignore"):
        return (np.where(weights > 0, values, 0) * weights).sum(-1) / weights.sum(-1)


def mae(estimates: ArrayLike, references: ArrayLike, weights: ArrayLike | None = None) -> np.ndarray:
    """Returns the mean absolute error."""
    return mean(np.abs(_errors(estimates, references)), weights)


def rmse(estimates: ArrayLike, references: ArrayLike, weights: ArrayLike | None = None) -> np.ndarray:
    """Returns the root of the mean squared error."""
    return np.sqrt(mean(_errors(estimates, references) ** 2, weights))


def bias(estimates: ArrayLike, references: ArrayLike, weights: ArrayLike | None = None) -> np.ndarray:
    """Returns the mean of estimate less reference."""
    return mean(_errors(estimates, references), weights)


def error_deviation(estimates: ArrayLike, references: ArrayLike, weights: ArrayLike | None = None) -> np.ndarray:
    """Returns the standard deviation of the signed error, such that RMSE^2 = bias^2 + deviation^2."""
    return np.sqrt(mean(_centred(_errors(estimates, references), weights) ** 2, weights))


def pearson(estimates: ArrayLike, references: ArrayLike, weights: ArrayLike | None = None) -> np.ndarray:
    """Returns the correlation coefficient; NaN if either side is constant."""
    _errors(estimates, references)
    x, y = _centred(estimates, weights), _centred(references, weights)
    x_spread, y_spread = np.sqrt(mean(x * x, weights)), np.sqrt(mean(y * y, weights))
    # Centring a constant leaves rounding error, which must not be correlated.
    x_varies = x_spread > 1e-12 * mean(np.abs(estimates), weights)
    y_varies = y_spread > 1e-12 * mean(np.abs(references), weights)
    return mean(x * y, weights) / np.where(x_varies & y_varies, x_spread * y_spread, np.nan)


def _errors(estimates: ArrayLike, references: ArrayLike) -> np.ndarray:
    if np.shape(estimates) != np.shape(references):
        raise ValueError(f"estimates and references differ in shape: {np.shape(estimates)} and {np.shape(references)}")
    return np.asarray(estimates, float) - np.asarray(references, float)


def _centred(values: ArrayLike, weights: ArrayLike | None) -> np.ndarray:
    return np.asarray(values, float) - mean(values, weights)[..., None]
