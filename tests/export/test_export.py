import dataclasses
import importlib.util
import json
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rppg_jax.cli.main import main
from rppg_jax.errors import InputError
from rppg_jax.export import onnx_file, read_inputs
from rppg_jax.export.plain import plain
from rppg_jax.face.extract import extract_clip
from rppg_jax.models.can import Can
from rppg_jax.models.registry import get_model
from rppg_jax.registry import get_method
from rppg_jax.synthetic.portrait import portrait_frames
from rppg_jax.video import read_frames, write_video
from rppg_jax.weights import save_weights

needs_converter = pytest.mark.skipif(not importlib.util.find_spec("jax2onnx"), reason="needs the extra named export")
SMALL = {"filters": [3, 6], "dense": 4, "windows": 4, "preprocessing": {"crop": {"kind": "centre", "size": 12}}}
ROBUST = SMALL | {"overlap": True, "preprocessing": SMALL["preprocessing"] | {"scaling": "robust"}}
DISTRACTION = {
    "encoder": SMALL | {"name": "mt_2d_can"},
    "conditioning": {"scale": "deviation", "noise_floor": 1e-3, "regression_s": 3},
    "pulse": {"width": 4, "depth": 1, "residual": True},
    "breathing": {"kind": "transformer", "width": 4, "depth": 1, "window": 20, "stride": 4},
}


def filmed(crops, frames):
    pictures = portrait_frames(frames / 30, heart_rate_bpm=78, size=96)
    return extract_clip(read_frames(pictures, frame_rate_hz=30), crops, name="portrait")


def untrained(name, fields):
    model, rng = get_model(name, fields), np.random.default_rng(0)
    shapes = jax.eval_shape(model.init, jax.random.key(0))
    return model, jax.tree.map(lambda x: rng.normal(0, 0.2, x.shape).astype("f4"), shapes)


def test_a_restated_function_gives_the_same():
    def function(x):
        backwards = jax.lax.scan(lambda total, row: (total / 2 + row,) * 2, x[0], x, reverse=True)
        products = jnp.einsum("abc,adc->cdb", x, x**2), x[0, 0] @ x[1, 1], x[0].T @ x[1]
        return *backwards, *products, jnp.median(x, (0, 1)), jnp.diag(x[0, 0]), jnp.stack(jnp.unstack(x, axis=1))

    x = np.random.default_rng(0).random((2, 3, 4), "f4")
    restated = plain(jax.make_jaxpr(function)(x))
    for found, wanted in zip(jax.jit(restated)(x), jax.jit(function)(x), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-5, strict=True)


@pytest.mark.parametrize("method", ["pos", "radiant"])
def test_other_methods_are_refused(method, tmp_path, capsys):
    assert main(["export", str(tmp_path / "a.onnx"), "--method", method]) == 1
    assert f"{method} cannot be exported" in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize("flags", [["a.npz"], ["a.onnx", "--frames=961"], ["a.onnx", "--frames=x"]])
def test_wrong_usage_is_refused(flags):
    with pytest.raises(SystemExit, match="2"):
        main(["export", *flags])


def test_a_missing_converter_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax2onnx", None)
    assert main(["export", str(tmp_path / "a.onnx")]) == 1 and '".[export]"' in capsys.readouterr().err


def test_inputs_cover_the_face_at_the_models_frame_rate_and_a_short_video_is_refused(tmp_path):
    model, pictures = Path(__file__).with_name("format_1.onnx"), list(portrait_frames(6, heart_rate_bpm=78, size=96))
    write_video(tmp_path / "long.mp4", pictures, frame_rate_hz=25)
    windows = list(read_inputs(tmp_path / "long.mp4", model))
    assert [start_s for start_s, _ in windows] == pytest.approx([0, 179 / 25 - 149 / 30], abs=1 / 30)
    assert {name: (x.shape, x.dtype) for name, x in windows[1][1].items()} == {"face": ((150, 12, 12, 3), "f4")}
    write_video(tmp_path / "short.mp4", pictures[:60], frame_rate_hz=30)
    with pytest.raises(InputError, match=r"for 2\.0 s, and .* needs 5\.0 s"):
        next(read_inputs(tmp_path / "short.mp4", model))
    with pytest.raises(InputError, match=r"other\.onnx\.json: cannot be read"):
        next(read_inputs(tmp_path / "long.mp4", tmp_path / "other.onnx"))


@needs_converter
def test_the_default_model_runs_as_the_docs_show_without_jax(tmp_path):
    assert main(["export", str(tmp_path / "model.onnx"), "--frames=330"]) == 0
    method, root = get_method(), Path(__file__).parents[2]
    pictures = list(portrait_frames(11, heart_rate_bpm=78, size=96))
    noise = np.random.default_rng(0).normal(0, 1.5, (330, *pictures[0].shape))
    photograph = np.clip(pictures[0] + noise, 0, 255).round().astype(np.uint8)
    for name, frames in (("photograph", photograph), ("face", pictures)):
        write_video(tmp_path / f"{name}.mp4", frames, frame_rate_hz=30, options={"crf": 8, "preset": "ultrafast"})
    example = re.search(r"```python\n(.*?)```", (root / "docs/export.md").read_text("utf-8"), re.S)[1]
    examples = f"{example.replace('face.mp4', 'photograph.mp4')}\n{example}"
    code = f"import sys\nsys.modules['jax'] = None\n{examples}\nnp.save('pulse.npy', pulse)"
    ran = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "[W:onnxruntime:, graph" not in ran.stderr and not ran.returncode, ran.stderr[-2000:]
    assert re.fullmatch(r"From 0 s: no reliable pulse\nFrom 0 s: 7[7-9] bpm\n", ran.stdout)
    wanted = method(extract_clip(read_frames(tmp_path / "face.mp4"), method.crops, name="face")).pulse
    np.testing.assert_allclose(np.load(tmp_path / "pulse.npy"), wanted, atol=1e-3 * wanted.std(), rtol=0)

    data = (tmp_path / "model.onnx").read_bytes()
    session = onnx_file.open_onnx(data)
    metadata = {k: json.loads(v) for k, v in session.get_modelmeta().custom_metadata_map.items()}
    assert metadata["sample_rate_hz"] == 30 and metadata["inputs"]["body"] == [330, 16, 16, 3]
    assert metadata["crops"]["face"] == dataclasses.asdict(method.crops[0]) and metadata["outputs"]["pulse"] == [330]
    assert str(root).encode() not in data and metadata == json.loads((tmp_path / "model.onnx.json").read_text())

    # A program written for a released file must run on this one: no input is added, and no output or key is lost.
    released = json.loads(Path(__file__).with_name("onnx_9763e82.json").read_text())
    assert {x.name: [x.type, x.shape] for x in session.get_inputs()} == released["inputs"]
    assert {x.name: [x.type, x.shape] for x in session.get_outputs()}.items() >= released["outputs"].items()
    for key in ("crops", "inputs", "outputs"):
        assert metadata[key].items() >= released["metadata"][key].items()
    assert metadata.keys() >= released["metadata"].keys() and metadata["model"]["name"] == "patch_can"


@needs_converter
@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("mtts_can", ROBUST | {"preprocessing": ROBUST["preprocessing"] | {"shoulders": True}}),
        ("3d_can", SMALL | {"postprocessing": {"detrend": 100.0}}),
        ("mt_hybrid_can", SMALL | {"windows": 18}),
        ("distraction", DISTRACTION),
    ],
    ids=["overlapping", "detrended", "shorter than a sequence", "distraction"],
)
def test_onnx_runtime_gives_the_methods_waveforms(name, fields, tmp_path):
    model, params = untrained(name, fields)
    onnx_file.write_onnx(tmp_path / "a.onnx", model, params, frames=150)
    clip = filmed(model.crops[:1], 150)  # These files have the one input `face`.
    found = onnx_file.run_onnx(onnx_file.open_onnx((tmp_path / "a.onnx").read_bytes()), clip)
    for output, wanted in vars(model.method(params)(clip)).items():
        if wanted is None:
            assert getattr(found, output) is None
        else:
            scale = 1 if output.endswith("quality") else wanted.std()
            np.testing.assert_allclose(getattr(found, output), wanted, atol=1e-3 * scale, rtol=0, err_msg=output)


@needs_converter
def test_the_temporal_shift_adds_little_to_the_file(tmp_path):
    for name in ("2d_can", "ts_can"):
        onnx_file.write_onnx(tmp_path / name, *untrained(name, SMALL | {"windows": 18}), frames=150)
    assert (tmp_path / "ts_can").stat().st_size < (tmp_path / "2d_can").stat().st_size + 30_000


@needs_converter
def test_outputs_that_no_label_has_trained_are_left_out(tmp_path):
    save_weights(tmp_path / "run", *untrained("mtts_can", SMALL), provenance={"pulse_only": True})
    assert main(["export", str(tmp_path / "a.onnx"), f"--checkpoint={tmp_path / 'run'}", "--frames=150"]) == 0
    assert json.loads((tmp_path / "a.onnx.json").read_text())["outputs"] == {"pulse": [150]}


@needs_converter
def test_a_file_that_disagrees_with_jax_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(Can, "waveforms", lambda self, params, frames: {"pulse": frames.mean((1, 2, 3))})
    with pytest.raises(InputError, match="deviations from JAX"):
        onnx_file.write_onnx(tmp_path / "a.onnx", *untrained("2d_can", SMALL), frames=150)
    assert not list(tmp_path.iterdir())
