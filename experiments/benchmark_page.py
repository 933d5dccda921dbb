"""Whether `rppg-jax live --web` keeps up with a 640x480 camera at 30 frames a second, with Chromium beside it.

python experiments/benchmark_page.py
"""

import tempfile
from pathlib import Path

import numpy as np
from absl import flags
from browser import chromium, live_page, write_camera

from rppg_jax.cli.script import run_script
from rppg_jax.synthetic.portrait import portrait_frames

_DURATION = flags.DEFINE_integer("duration_s", 45, "How long to run; the buffer is full after 31 s.", lower_bound=12)
_RATE_BPM = 75

# Notes each frame's capture time, when it was sent, and when it was answered.
_WATCH = """
window.log = {taken: [], sent: [], answered: []};
const send = WebSocket.prototype.send;
WebSocket.prototype.send = function (frame) {
  if (!log.sent.length) {
    this.addEventListener("message", ({data}) => data.includes('"frame"') && log.answered.push(performance.now()));
  }
  log.taken.push(new DataView(frame).getFloat64(0, true));
  log.sent.push(performance.now());
  send.call(this, frame);
};
"""


def run() -> None:
    portraits = portrait_frames(4, heart_rate_bpm=_RATE_BPM, size=480)
    frames = (np.pad(frame, [(0, 0), (80, 80), (0, 0)], "edge") for frame in portraits)
    with tempfile.TemporaryDirectory() as folder:
        camera = write_camera(Path(folder) / "face.y4m", frames, 30)
        with live_page() as (url, _), chromium(camera) as browser:
            page = browser.new_page(permissions=["camera"])
            page.add_init_script(_WATCH)
            page.goto(url)
            page.get_by_role("button", name="Start camera").click()
            page.wait_for_timeout(1e3 * _DURATION.value)
            log, shown = page.evaluate("log"), page.inner_text("#heart b")
    count = len(log["answered"])
    lags_ms = np.subtract(log["answered"], log["sent"][:count])
    print(f"{(count - 1) / np.ptp(log['taken'][:count]):.1f} of 30 frames a second were measured")
    print(f"A frame is answered after a median of {np.median(lags_ms):.0f} ms, and at most {lags_ms.max():.0f} ms")
    print(f"The page shows {shown} bpm; the truth is {_RATE_BPM}")


if __name__ == "__main__":
    run_script(run)
