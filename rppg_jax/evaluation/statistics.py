"""Intervals and significance tests."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

__all__ = ["Interval", "Significance", "bootstrap", "f_test", "paired_t_test"]

_CHUNK_VALUES = 1 << 18


class Interval(NamedTuple):
    """A value and the ends of its interval, which are NaN where the data cannot give them."""

    value: float
    low: float
    high: float


class Significance(NamedTuple):
    """A test statistic and its two-sided p-value; NaN where the data cannot give them."""

    statistic: float
    p_value: float


def bootstrap(
    statistic: Callable[[np.ndarray], np.ndarray],
    subjects: ArrayLike,
    *,
    level: float = 0.95,
    resamples: int = 2000,
    seed: int = 0,
) -> Interval:
    """Returns a statistic with its percentile interval, drawing whole subjects with replacement.

    One person's windows are alike, so drawing windows would give too narrow an interval. One subject gives none.

    Args:
        statistic: Maps (..., windows) weights to (...) values, as the functions of `metrics` do.
        subjects: (windows,) whose each window is.
    """
    names, owner = np.unique(np.asarray(subjects), return_inverse=True)
    value = float(statistic(np.ones(len(owner))))
    if len(names) < 2 or np.isnan(value):
        return Interval(value, np.nan, np.nan)
    rng, chances = np.random.default_rng(seed), np.full(len(names), 1 / len(names))
    step = max(_CHUNK_VALUES // len(owner), 1)
    draws = (rng.multinomial(len(names), chances, min(step, resamples - done)) for done in range(0, resamples, step))
    values = np.concatenate([statistic(counts[:, owner]) for counts in draws])
    low, high = np.nanquantile(values, [(1 - level) / 2, (1 + level) / 2])
    return Interval(value, float(low), float(high))


def f_test(a: ArrayLike, b: ArrayLike) -> Significance:
    """Tests whether two (samples,) sets differ in variance. The statistic is the variance of `a` over that of `b`."""
    a, b = np.asarray(a, float), np.asarray(b, float)
    if min(len(a), len(b)) < 2 or not b.var() > 0:
        return Significance(np.nan, np.nan)
    ratio = a.var(ddof=1) / b.var(ddof=1)
    tails = [tail(len(a) - 1, len(b) - 1, ratio) for tail in (scipy.special.fdtr, scipy.special.fdtrc)]
    return Significance(float(ratio), float(2 * min(tails)))


def paired_t_test(a: ArrayLike, b: ArrayLike) -> Significance:
    """Tests whether (samples,) `a` less its pairs in `b` has a mean other than zero."""
    if np.shape(a) != np.shape(b):
        raise ValueError(f"pairs need equal shapes, not {np.shape(a)} and {np.shape(b)}")
    differences = np.asarray(a, float) - np.asarray(b, float)
    if len(differences) < 2 or not differences.var() > 0:
        return Significance(np.nan, np.nan)
    t = differences.mean() / np.sqrt(differences.var(ddof=1) / len(differences))
    return Significance(float(t), float(2 * scipy.special.stdtr(len(differences) - 1, -abs(t))))
