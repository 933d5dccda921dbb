"""Runs an exported model in onnxruntime-web, inside Chromium."""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
from browser import chromium
from playwright.sync_api import Route

from rppg_jax.clip import Clip, Crop
from rppg_jax.errors import InputError
from rppg_jax.export.onnx_file import open_onnx
from rppg_jax.method import Waveforms

_LIBRARY = ("ort.wasm.min.mjs", "ort-wasm-simd-threaded.mjs", "ort-wasm-simd-threaded.wasm")
_RUN = """async (shapes) => {
    const ort = await import("/ort.wasm.min.mjs");
    ort.env.wasm.numThreads = 1;
    const session = await ort.InferenceSession.create("/model.onnx");
    const inputs = {};
    for (const [name, shape] of Object.entries(shapes)) {
        inputs[name] = new ort.Tensor(new Float32Array(await (await fetch(name)).arrayBuffer()), shape);
    }
    let outputs, best = Infinity;
    for (let round = 0; round < 3; round++) {
        const started = performance.now();
        outputs = await session.run(inputs);
        best = Math.min(best, performance.now() - started);
    }
    return [Object.fromEntries(Object.entries(outputs).map(([name, x]) => [name, Array.from(x.data)])), best / 1000];
}"""


def run_in_browser(library: Path, model: bytes, clip: Clip) -> tuple[Waveforms, float]:
    """Returns the waveforms, and the seconds that they take on one thread. `library` is the npm package's `dist`."""
    if missing := [name for name in _LIBRARY if not (library / name).is_file()]:
        raise InputError(f"{library}: has no {missing[0]}; give the dist folder of the npm package onnxruntime-web")
    crops = json.loads(open_onnx(model).get_modelmeta().custom_metadata_map["crops"])
    inputs = {name: np.asarray(clip.pixels(Crop(**crop)), "<f4") for name, crop in crops.items()}
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        site = Path(folder)
        for name in _LIBRARY:
            shutil.copy(library / name, site)
        for name, pixels in inputs.items():
            (site / name).write_bytes(pixels.tobytes())
        (site / "model.onnx").write_bytes(model)
        (site / "index.html").write_text("<!doctype html><link rel=icon href=data:,>")

        # Every request is answered from that folder, so no socket is opened.
        def serve(route: Route) -> None:
            name = route.request.url.rsplit("/", 1)[-1]
            route.fulfill(path=site / name, content_type="text/javascript" if name.endswith(".mjs") else None)

        page = browser.new_page()
        page.route("**/*", serve)
        page.goto("http://localhost/index.html")
        outputs, cost_s = page.evaluate(_RUN, {name: list(pixels.shape) for name, pixels in inputs.items()})
    return Waveforms(**{name: np.array(values, np.float32) for name, values in outputs.items()}), cost_s
