"""The recorder's script in real Chromium, with the page's own `evaluate` standing in for Colab's `eval_js`."""

import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import rppg_jax
from experiments.browser import chromium, find_chromium, write_camera
from rppg_jax.errors import InputError
from rppg_jax.synthetic.portrait import portrait_frames
from rppg_jax.video import colab, read_frames

needs_chromium = pytest.mark.skipif("CHROMIUM" not in os.environ and not find_chromium(), reason="needs Chromium")
SPY = """() => {
    const ask = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
    navigator.mediaDevices.getUserMedia = async (wanted) => (window.given = await ask(wanted));
}"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    beats = portrait_frames(4, heart_rate_bpm=75, frame_rate_hz=15, size=128)
    with chromium(write_camera(tmp_path_factory.mktemp("camera") / "camera.y4m", beats, 15)) as opened:
        yield opened


def use(monkeypatch, eval_js):
    monkeypatch.setitem(sys.modules, "google.colab.output", SimpleNamespace(eval_js=eval_js))


def cell(browser, monkeypatch, permissions):
    page = browser.new_page(permissions=permissions)
    page.route("**/*", lambda route: route.fulfill(content_type="text/html", body="<!doctype html><body></body>"))
    page.goto("http://localhost/")
    page.evaluate(SPY)
    use(monkeypatch, page.evaluate)
    monkeypatch.setattr(colab, "_SETTLE_S", 0.5)
    return page


@needs_chromium
def test_the_recording_keeps_the_pulse_and_the_camera_is_let_go(browser, monkeypatch, tmp_path):
    page = cell(browser, monkeypatch, ["camera"])
    monkeypatch.setattr(colab, "_PIECE_BYTES", 50_000)
    colab.record(tmp_path / "camera.webm", duration_s=11)
    assert (tmp_path / "camera.webm").stat().st_size > 100_000
    assert page.evaluate("[given.active, given.getAudioTracks().length, document.body.children.length]") == [0, 0, 0]
    assert np.ptp([frame.time_s for frame in read_frames(tmp_path / "camera.webm")]) > 9
    result = rppg_jax.measure(tmp_path / "camera.webm", min_confidence=0)
    assert (result.heart_rate_bpm, result.warnings) == (pytest.approx(75, abs=2), ())


@needs_chromium
def test_a_refused_camera_and_one_that_stops_are_named(browser, monkeypatch, tmp_path):
    cell(browser, monkeypatch, [])
    with pytest.raises(InputError, match=r"allow it for this page.*run the cell again"):
        colab.record(tmp_path / "camera.webm")
    page = cell(browser, monkeypatch, ["camera"])
    page.evaluate("setInterval(() => window.given?.getTracks()[0].stop(), 1500)")
    with pytest.raises(InputError, match="the camera stopped"):
        colab.record(tmp_path / "camera.webm")
    assert not list(tmp_path.iterdir())


def test_an_upload_that_is_cut_short_keeps_the_last_recording(monkeypatch, tmp_path):
    (tmp_path / "camera.webm").write_text("last")
    use(monkeypatch, lambda script: "AAAA" if script.startswith("rppgRecorder.piece") else {"bytes": 10})
    with pytest.raises(InputError, match="only 3 of 10 bytes"):
        colab.record(tmp_path / "camera.webm")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["last"]


def test_outside_colab_and_past_the_limit_nothing_is_recorded(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "google.colab.output", None)
    with pytest.raises(InputError, match="not Colab"):
        colab.record(tmp_path / "camera.webm")
    with pytest.raises(ValueError, match="1 to 120 s"):
        colab.record(tmp_path / "camera.webm", duration_s=600)
