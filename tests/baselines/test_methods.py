import jax
import numpy as np
import pytest

from rppg_jax.baselines.methods import METHODS, pulse_from_traces
from rppg_jax.clip import BODY, FACE, WHITE, Clip
from rppg_jax.errors import InputError

COLOUR = [name for name in METHODS if name not in ("green", "tarassenko")]


def tone(rate_bpm, duration_s):
    return np.sin(2 * np.pi * rate_bpm / 60 * np.arange(round(30 * duration_s)) / 30)


def make_clip(pulse, *, light=0.0, breathing=0.0, grey=False):
    rng = np.random.default_rng(0)
    colour, blood = ([0.5] * 3, [1.0] * 3) if grey else ([0.7, 0.5, 0.4], [0.43, 1, 0.69])
    light = 1 + light + np.zeros(len(pulse))
    skin = colour * (1 - 0.003 * pulse[:, None] * blood) * (light + breathing)[:, None]
    crops = {}
    for crop, values in ((FACE, skin), (BODY, 0.5 * np.outer(light, np.ones(3)))):
        noise = rng.normal(0, 1e-4, (len(pulse), 1 if grey else 3))
        pixels = np.round(WHITE * (values + noise)).astype(np.uint16)
        crops[crop] = np.broadcast_to(pixels[:, None, None], (len(pulse), crop.size, crop.size, 3))
    return Clip("planted", np.arange(len(pulse)) / 30, crops, np.ones(len(pulse), bool), np.zeros((len(pulse), 4)))


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("rate_bpm", "duration_s"), [(42, 12), (198, 12), (90, 2.1)])
def test_a_planted_pulse_comes_back_the_right_way_up(name, rate_bpm, duration_s):
    pulse = tone(rate_bpm, duration_s)
    result = METHODS[name](make_clip(pulse)).pulse
    assert result.dtype == np.float32
    assert np.corrcoef(result, pulse)[0, 1] > 0.85


@pytest.mark.parametrize("name", ["chrom", "pos", "lgi", "omit", "tarassenko"])
def test_a_flickering_light_that_fools_green_is_rejected(name):
    pulse = tone(72, 20)
    clip = make_clip(pulse, light=0.01 * tone(130, 20))
    assert np.corrcoef(METHODS["green"](clip).pulse, pulse)[0, 1] < 0.4
    assert np.corrcoef(METHODS[name](clip).pulse, pulse)[0, 1] > 0.85


@pytest.mark.parametrize("name", METHODS)
def test_black_constant_and_saturated_traces_are_flat_or_finite(name):
    for level in (0, 0.37, 1):
        assert not pulse_from_traces(name, np.full((3, 200), level)).any()
    red_saturated = np.array([[1], [0.5], [0.4]]) * (1 - 0.003 * np.array([[0], [1], [0.69]]) * tone(70, 8))
    assert np.isfinite(pulse_from_traces(name, red_saturated)).all()
    red_saturated[:, :100] = 0
    assert np.isfinite(pulse_from_traces(name, red_saturated)).all()


@pytest.mark.parametrize("name", METHODS)
def test_grey_video_is_refused_by_name_or_read(name):
    pulse = tone(72, 10)
    clip = make_clip(pulse, grey=True)
    if name in COLOUR:
        with pytest.raises(InputError, match=f"grey and {name} needs colour"):
            METHODS[name](clip)
    else:
        assert np.corrcoef(METHODS[name](clip).pulse, pulse)[0, 1] > 0.9


def test_tarassenko_gives_breathing_too():
    breathing = tone(14, 33)
    result = METHODS["tarassenko"](make_clip(tone(72, 33), breathing=0.003 * breathing, light=0.006 * tone(28, 33)))
    assert abs(np.corrcoef(result.breathing, breathing)[0, 1]) > 0.9


def test_tarassenko_makes_no_tone_out_of_noise():
    for skin, wall in np.random.default_rng(0).normal(0.5, 1e-4, (5, 2, 3, 900)):
        power = np.abs(np.fft.rfft(pulse_from_traces("tarassenko", skin, wall))) ** 2
        assert np.convolve(power, np.ones(6)).max() < 0.5 * power.sum()  # A tone has over nine tenths within 12 bpm.


def test_a_new_length_compiles_nothing(caplog):
    traces = np.random.default_rng(0).uniform(0.4, 0.5, (3, 1000))
    for name in METHODS:
        pulse_from_traces(name, traces)
    with jax.log_compiles():
        for name in METHODS:
            pulse_from_traces(name, traces[:, :777])
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
        assert "Compiling" in caplog.text
