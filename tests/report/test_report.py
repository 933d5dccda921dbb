import csv
import dataclasses

import numpy as np
import pytest
from PIL import Image

from rppg_jax import InputError, Measurement, Window
from rppg_jax.report import plot, summary, write_plot, write_waveform_csv, write_windows_csv
from rppg_jax.video import write_video

TIMES_S = np.arange(1200) / 30
RESULT = Measurement(
    method="pos",
    duration_s=40.0,
    heart_rate_bpm=75.04,
    confidence=0.9,
    reason=None,
    advice=None,
    breathing_rate_bpm=15.0,
    breathing_reason=None,
    sdnn_ms=41.2,
    rmssd_ms=None,
    warnings=(),
    windows=(
        Window(0.0, 10.0, 60.0, 0.85, None),
        Window(10.0, 20.0, None, 0.0, "no_face"),
        Window(20.0, 30.0, 90.0, 0.95, None),
        Window(30.0, 40.0, None, 0.2, "weak_signal"),
    ),
    beat_times_s=np.concatenate([np.arange(10), 20 + np.arange(15) / 1.5]),
    times_s=TIMES_S,
    pulse=np.where(TIMES_S // 10 == 1, np.nan, np.cos(2 * np.pi * np.where(TIMES_S < 15, 1, 1.5) * TIMES_S)),
    breathing=np.sin(2 * np.pi * 0.25 * TIMES_S),
    face_region=(0.5, np.array([[10.0, 8], [40, 8], [40, 38], [10, 38]])),
)
NOTHING = dataclasses.replace(
    RESULT,
    duration_s=0.0,
    heart_rate_bpm=None,
    reason="too_short",
    advice="Record for longer.",
    breathing_rate_bpm=None,
    sdnn_ms=None,
    windows=(),
    beat_times_s=np.empty(0),
    times_s=np.zeros(1),
    pulse=np.full(1, np.nan),
    breathing=None,
    face_region=None,
)


def test_summary():
    assert summary(RESULT).splitlines() == [
        "Heart rate   75.0 bpm (confidence 0.90)",
        "Breathing    15.0 breaths/min",
        "Variability  SDNN 41 ms",
        "Windows      2 of 4 answered, 60.0 to 90.0 bpm; withheld: 1 no_face, 1 weak_signal",
        "Video        40.0 s",
        "Method       pos",
    ]
    assert summary(NOTHING).splitlines()[:2] == [
        "Heart rate   none: the video is too short (too_short)",
        "Advice       Record for longer.",
    ]


def test_windows_csv(tmp_path):
    write_windows_csv(tmp_path / "w.csv", RESULT)
    assert (tmp_path / "w.csv").read_text().splitlines()[:3] == [
        "start_s,end_s,heart_rate_bpm,confidence,reason",
        "0.000,10.000,60.00,0.850,",
        "10.000,20.000,,0.000,no_face",
    ]


def test_waveform_csv_leaves_unknown_samples_empty_and_writes_through_a_link(tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "w.csv")
    write_waveform_csv(tmp_path / "link.csv", RESULT)
    table = np.genfromtxt(tmp_path / "w.csv", delimiter=",", names=True)
    for column, expected in {"time_s": TIMES_S, "pulse": RESULT.pulse, "breathing": RESULT.breathing}.items():
        np.testing.assert_allclose(table[column], expected, atol=1e-4)
    write_waveform_csv(tmp_path / "w.csv", NOTHING)
    assert list(csv.reader((tmp_path / "w.csv").read_text().splitlines()))[1:] == [["0.0000", "", ""]]


def test_spectrogram_peaks_at_the_planted_rates_and_is_blank_without_a_face():
    rates_bpm = np.arange(40.0, 200)
    power = plot.spectrogram(RESULT.pulse, rates_bpm)
    at_5_s, at_15_s, at_30_s = (power[:, round(time_s / 40 * power.shape[1])] for time_s in (5, 15, 30))
    assert (rates_bpm[at_5_s.argmax()], rates_bpm[at_30_s.argmax()]) == (60, 90)
    assert np.isnan(at_15_s).all()


def test_panels_show_the_track_the_beats_and_what_was_withheld():
    axes = {panel.get_label(): panel for panel in plot.draw(RESULT, None, "clip.mp4", (40, 200)).axes}
    np.testing.assert_array_equal(axes["rate"].lines[0].get_xydata(), [[5, 60], [15, np.nan], [25, 90], [35, np.nan]])
    withheld = {c.get_label(): tuple(c.get_paths()[0].get_extents().intervalx) for c in axes["rate"].collections}
    assert withheld == {"withheld: no_face": (10, 20), "withheld: weak_signal": (30, 40)}
    np.testing.assert_array_equal(axes["beats"].lines[1].get_xdata(), RESULT.beat_times_s[10:])


@pytest.mark.filterwarnings("error")
def test_picture_shows_the_region_on_its_own_frame_whatever_the_name(tmp_path):
    frames = np.zeros((30, 48, 64, 3), np.uint8)
    frames[15] = (255, 0, 255)
    video = tmp_path / r"$\nosuch{$ 顔.mkv"
    write_video(video, frames, frame_rate_hz=30, codec="ffv1", pixel_format="bgr0")
    write_plot(tmp_path / "plot.png", RESULT, video)
    pixels = np.asarray(Image.open(tmp_path / "plot.png").convert("RGB"))
    frame, outline = (np.argwhere((pixels == colour).all(-1)) for colour in [(255, 0, 255), (0, 230, 118)])
    corners = (np.array([outline.min(0), outline.max(0)]) - frame.min(0)) / np.ptp(frame, axis=0) * (48, 64)
    np.testing.assert_allclose(corners, [[8.5, 10.5], [38.5, 40.5]], atol=1)
    with pytest.raises(InputError, match="would be overwritten"):
        write_plot(video, RESULT, video)


@pytest.mark.filterwarnings("error")
def test_picture_without_a_rate_gives_the_reason(tmp_path):
    write_plot(tmp_path / "plot.svg", NOTHING, np.zeros((1, 8, 8), np.uint8), frame_rate_hz=30)
    assert "the video is too short" in (tmp_path / "plot.svg").read_text()
