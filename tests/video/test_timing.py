import io
from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg_jax import InputError
from rppg_jax.video import Frame, write_video
from rppg_jax.video.timing import put_in_order
from tests.video.helpers import Pipe, add_video, encode, levels, mux, mux_silence, pictures, ramp, read, times


def repair(stamps):
    """Returns the indices of the frames that are kept, their times and the warnings."""
    warnings = []
    stamped = [(stamp, Frame.from_array(0, np.full((1, 1), i, np.uint8))) for i, stamp in enumerate(stamps)]
    frames = list(put_in_order(stamped, "clip", warnings.append))
    return [frame.planes[0].item() for frame in frames], times(frames), warnings


@pytest.mark.parametrize("container", ["mp4", "matroska", "mpegts"])
def test_variable_rate_and_gap_keep_their_times(container):
    times_s = np.concatenate([np.arange(15) / 30, 0.5 + np.arange(15) / 15, 3.5 + np.arange(10) / 30])
    file = io.BytesIO()
    write_video(file, ramp(40), frame_rate_hz=30, times_s=times_s, container=container)
    frames, warnings = read(file)
    np.testing.assert_allclose(times(frames), times_s, atol=1e-3)
    assert not warnings


def test_browser_webm_without_a_duration():
    times_s = np.cumsum(np.random.default_rng(0).integers(25, 60, 40)) / 1000
    pipe = Pipe()
    write_video(pipe, ramp(40), frame_rate_hz=1000, times_s=times_s, codec="libvpx", container="webm")
    with av.open(io.BytesIO(pipe.data)) as container:
        assert container.duration is None
    frames, warnings = read(io.BytesIO(pipe.data))
    np.testing.assert_allclose(times(frames), times_s - times_s[0], atol=1e-6)
    assert not warnings


@pytest.mark.parametrize("container", ["mp4", "matroska", "mpegts"])
def test_stream_that_starts_two_hours_late_counts_from_zero(container):
    frames, warnings = read(encode(ramp(30), container, start=30 * 7200))
    np.testing.assert_allclose(times(frames), np.arange(30) / 30, atol=1e-3)
    assert not warnings


@pytest.mark.parametrize("container", ["mp4", "matroska"])
def test_sound_that_comes_first_and_lasts_longer(container):
    file, images = io.BytesIO(), pictures(ramp(30))
    with av.open(file, "w", container) as output:
        sound, video = output.add_stream("aac", 8000, layout="mono"), add_video(output, images)
        mux_silence(output, sound, 4)
        mux(output, video, images, start=30)
    frames, warnings = read(file)
    np.testing.assert_allclose(times(frames), np.arange(30) / 30, atol=1e-3)
    assert not warnings


@pytest.mark.parametrize(("codec", "options"), [("libx264", {"x264-params": "b-adapt=0"}), ("mpeg4", {"bf": "2"})])
def test_avi_with_b_frames(codec, options):
    frames, warnings = read(encode(ramp(30), "avi", codec, options=options))
    np.testing.assert_allclose(times(frames), np.arange(30) / 30, atol=1e-6)
    np.testing.assert_allclose(levels(frames), 20 + 2 * np.arange(30), atol=3)
    assert not warnings


def test_repeated_timestamp_in_a_file():
    file = io.BytesIO()
    with av.open(encode(ramp(10), "avi", "mjpeg", "yuvj420p")) as source, av.open(file, "w", "matroska") as output:
        stream = output.add_stream_from_template(source.streams.video[0])
        for packet, tick in zip(source.demux(), [0, 1, 2, 3, 3, 5, 6, 7, 8, 9], strict=False):
            packet.stream, packet.pts, packet.dts, packet.time_base = stream, tick, tick, Fraction(1, 30)
            packet.duration = 1
            output.mux(packet)
    frames, [warning] = read(file)
    np.testing.assert_allclose(times(frames) * 30, [0, 1, 2, 3, 5, 6, 7, 8, 9], atol=0.02)
    assert "1 of 10 frames" in warning


def test_joined_recordings_are_split_by_a_gap():
    frames, [warning] = read(io.BytesIO(encode(ramp(30), "mpegts", start=30).getvalue() * 2))
    np.testing.assert_allclose(np.diff(times(frames)), [1 / 30] * 29 + [1] + [1 / 30] * 29, atol=1e-4)
    assert "jumps back" in warning


@pytest.mark.parametrize(
    ("stamps", "kept", "expected"),
    [
        pytest.param([5, 5.1, None, 5.3, None], [0, 1, 2, 3, 4], [0, 0.1, 0.2, 0.3, 0.4], id="missing"),
        pytest.param([None, 5, 5.1], [1, 2], [0, 0.1], id="first missing"),
        pytest.param([0, 0.1, 9000, 0.3, 0.4], [0, 1, 3, 4], [0, 0.1, 0.3, 0.4], id="one far ahead"),
        pytest.param([7, 7.1, 0, 7.3], [0, 1, 3], [0, 0.1, 0.3], id="one far behind"),
        pytest.param([0, 0.2, 0.1, 0.3], [0, 2, 3], [0, 0.1, 0.3], id="swapped"),
    ],
)
def test_bad_timestamps_do_not_move_good_ones(stamps, kept, expected):
    indices, times_s, warnings = repair(stamps)
    assert indices == kept
    np.testing.assert_allclose(times_s, expected, atol=1e-9)
    assert bool(warnings) == (len(kept) < len(stamps))


@pytest.mark.parametrize("stamps", [[0.0] * 10, [None] * 10])
def test_useless_timestamps_ask_for_a_frame_rate(stamps):
    with pytest.raises(InputError, match="frame_rate_hz"):
        repair(stamps)


@given(st.dictionaries(st.integers(0, 39), st.none() | st.floats(-100, 100), max_size=6))
def test_times_always_start_at_zero_and_increase(faults):
    indices, times_s, _ = repair([faults.get(index, index / 30) for index in range(40)])
    assert times_s[0] == 0 and (np.diff(times_s) > 0).all()
    assert len(indices) >= 40 - 2 * len(faults)


def test_first_timestamp_far_ahead_costs_no_more_than_a_gap():
    indices, times_s, warnings = repair([50, 0.1, 0.2, 0.3])
    assert indices == [0, 1, 2, 3] and warnings
    np.testing.assert_allclose(np.diff(times_s[1:]), 0.1)


@pytest.mark.parametrize("arguments", [("h264", "libx264"), ("mjpeg", "mjpeg", "yuvj420p")])
def test_raw_stream_needs_a_frame_rate(arguments):
    video = encode(ramp(10), *arguments)
    with pytest.raises(InputError, match="no timestamps; give frame_rate_hz"):
        read(video)
    np.testing.assert_allclose(times(read(video, frame_rate_hz=20)[0]), np.arange(10) / 20)


def test_given_times_replace_those_of_a_file():
    video = encode(ramp(4))
    np.testing.assert_allclose(times(read(video, frame_rate_hz=120)[0]), np.arange(4) / 120)
    np.testing.assert_allclose(times(read(video, times_s=[9, 9.1, 9.3, 9.4])[0]), [0, 0.1, 0.3, 0.4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frame_rate_hz": 0}, "frame_rate_hz is 0"),
        ({"frame_rate_hz": float("nan")}, "frame_rate_hz is nan"),
        ({"frame_rate_hz": 30, "times_s": [0, 0.1, 0.2, 0.3]}, "give one"),
        ({"times_s": [0, 0.1, 0.2]}, "times_s has 3"),
        ({"times_s": [0, 0.1, 0.2, 0.3, 0.4]}, "has 4 frames but times_s has 5"),
        ({"times_s": [0, 33, 67, 100]}, "in seconds"),
        ({"times_s": [0.3, 0.2, 0.1, 0]}, "increasing"),
        ({"times_s": [0, 0.1, np.nan, 0.3]}, "finite"),
        ({"times_s": "times.txt"}, "finite"),
    ],
)
@pytest.mark.parametrize("source", [ramp(4), encode(ramp(4))], ids=["array", "file"])
def test_unusable_times_are_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        read(source, **options)
