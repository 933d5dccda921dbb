import dataclasses

import jax
import numpy as np
import pytest

from rppg_jax.errors import InputError
from rppg_jax.models.distraction.encoding import SpanEncoder
from rppg_jax.models.distraction.model import Distraction
from rppg_jax.training import train
from rppg_jax.training.data import prepare_data, split_stages
from rppg_jax.training.second_stage import fingerprint
from rppg_jax.weights import load_weights, read_card, save_weights
from tests.training import toy, two_stage

RECORDINGS = [two_stage.recording(seed)[0] for seed in range(10)]


def test_the_head_learns_on_an_encoder_that_runs_once_and_does_not_change(tmp_path, monkeypatch):
    encoder = two_stage.encoder_params()
    save_weights(tmp_path / "can", two_stage.ENCODER, encoder)
    calls, original = [], SpanEncoder.__call__
    monkeypatch.setattr(SpanEncoder, "__call__", lambda self, span: calls.append(span) or original(self, span))
    # The encoder's settings come from its checkpoint.
    model = dataclasses.replace(two_stage.MODEL, encoder=Distraction().encoder)
    config = dataclasses.replace(two_stage.CONFIG, model=model, init_from=str(tmp_path / "can"))
    train(config, tmp_path / "run", RECORDINGS, progress=False)

    (_, before), (_, after) = toy.losses(tmp_path / "run")
    assert after < 0.3 * before and len(calls) == len(RECORDINGS)
    stored, params = load_weights(tmp_path / "run")
    assert stored == two_stage.MODEL
    jax.tree.map(np.testing.assert_array_equal, params["encoder"], encoder)
    # Resuming compares this.
    assert read_card(tmp_path / "run").provenance["data"]["encoder"] == fingerprint(encoder)
    assert fingerprint(two_stage.random_params(two_stage.ENCODER)) != fingerprint(encoder)


def test_a_second_stage_needs_a_can(tmp_path):
    with pytest.raises(InputError, match="trained on a frozen CAN"):
        train(two_stage.CONFIG, tmp_path / "run", RECORDINGS)
    save_weights(tmp_path / "toy", toy.Toy(), two_stage.random_params(toy.Toy()))
    with pytest.raises(InputError, match="not one of the CAN family"):
        prepare_data(dataclasses.replace(two_stage.CONFIG, init_from=str(tmp_path / "toy")), [], None, progress=False)


def test_the_stages_divide_the_subjects():
    first, second = ({x.subject for x in part} for part in split_stages(RECORDINGS, 0.3))
    assert (len(first), len(second), len(first | second)) == (7, 3, 10)
    with pytest.raises(InputError, match="at least two subjects"):
        split_stages(RECORDINGS[:1], 0.5)
