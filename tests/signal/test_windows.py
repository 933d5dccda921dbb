import numpy as np
import pytest
import scipy.signal

from rppg_jax.signal.padding import pad
from rppg_jax.signal.windows import frame, hann, overlap_add

X = np.random.default_rng(0).normal(size=(2, 103)).astype(np.float32)


def test_frames_are_numpy_sliding_windows():
    expected = np.lib.stride_tricks.sliding_window_view(X, 20, axis=-1)[:, ::7]
    np.testing.assert_array_equal(frame(X, size=20, hop=7), expected)


def test_tapered_half_overlapping_frames_add_up_to_the_signal():
    np.testing.assert_allclose(hann(20), scipy.signal.get_window("hann", 20), atol=1e-7)
    result = np.asarray(overlap_add(np.asarray(frame(X, size=20, hop=10)) * hann(20), hop=10))
    assert result.shape == (2, 100)
    np.testing.assert_allclose(result[:, 10:90], X[:, 10:90], atol=1e-6)


def test_a_window_is_never_shortened():
    with pytest.raises(ValueError, match="103 samples"):
        frame(X, size=104, hop=1)


def test_five_sizes_cover_two_seconds_to_an_hour():
    lengths = np.geomspace(60, 108000, 50).astype(int)
    assert {len(pad(np.ones(length))) for length in lengths} == {1024, 4096, 16384, 65536, 262144}
