import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rppg_jax import runtime
from rppg_jax.models.spacetime import convolution, layers
from rppg_jax.models.spacetime.compiling import compile_for

QUICK = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
"""Options under which small programs compile ten times sooner."""


def normal(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape, np.float32)


def assert_same_with_gradients(ours, theirs, *arguments):
    def both_ways(function):
        def run(*arguments):
            outputs, pull_back = jax.vjp(function, *arguments)
            return outputs, pull_back(jax.tree.map(lambda y: normal(*y.shape, seed=1), outputs))

        return jax.tree.leaves(jax.jit(run, compiler_options=runtime.usable_options(QUICK))(*arguments))

    for got, wanted in zip(both_ways(ours), both_ways(theirs), strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-4 * np.abs(wanted).max(), rtol=0)


@pytest.mark.parametrize(
    ("taps", "sides", "options"),
    [
        ((3, 3, 3), (6, 14), {"padded": True, "pool": True}),
        ((3, 3, 3), (7, 16), {"padded": False, "stride": 2, "tanh": True}),
        ((1, 5, 5), (3, 7), {"padded": True, "pool": True}),
    ],
)
def test_overlapping_blocks_give_xlas_convolution_and_gradients(monkeypatch, taps, sides, options):
    monkeypatch.setattr(convolution, "_SMALL_VALUES", 0)
    monkeypatch.setattr(convolution, "_BLOCK_VALUES", 4000 if options["padded"] and taps[0] == 3 else 600)

    def plain(x, kernel):
        layer = nn.Conv(3, taps, (1, *[options.get("stride", 1)] * 2), padding, use_bias=False)
        y = layer.apply({"params": {"kernel": kernel}}, x.swapaxes(1, 4))
        y = jnp.tanh(y) if options.get("tanh") else y
        moments = jnp.stack([y.mean((1, 2, 3)), (y**2).mean((1, 2, 3))], 1)
        return (nn.max_pool(y, (1, 2, 2), (1, 2, 2)) if options.get("pool") else y).swapaxes(1, 4), moments

    padding = [side // 2 * (options["padded"] or not axis) for axis, side in enumerate(taps)]
    x, kernel = normal(2, 2, *sides, 5), normal(*taps, 2, 3) / 5
    assert_same_with_gradients(lambda *pair: convolution.convolve(*pair, **options), plain, x, kernel)
    monkeypatch.setattr(convolution, "on_cpu", lambda: False)
    assert_same_with_gradients(lambda *pair: convolution.convolve(*pair, **options), plain, x, kernel)


def test_pooling_before_the_norm_is_flaxs_norm_then_pooling_under_negative_scales_too():
    running = {"mean": np.float32([1, -2, 3]), "variance": np.float32([2, 3, 4])}

    def ours(x, kernel, norm):
        variables = {"params": {"kernel": kernel, "norm": norm}, "batch_stats": {"norm": running}}
        training = layers.Training(None, lambda values: values.mean(0))
        y, changed = layers.NormalisedConvolution(3, pool=True).apply(variables, x, training, mutable=["batch_stats"])
        return y, changed["batch_stats"]["norm"]

    def plain(x, kernel, norm):
        y = nn.Conv(3, (3, 3, 3), use_bias=False).apply({"params": {"kernel": kernel}}, x.swapaxes(1, 4))
        variables = {"params": norm, "batch_stats": {"mean": running["mean"], "var": running["variance"]}}
        y, changed = nn.BatchNorm(False, momentum=0.9).apply(variables, y, mutable=["batch_stats"])
        return nn.max_pool(y, (1, 2, 2), (1, 2, 2)).swapaxes(1, 4), changed["batch_stats"]

    norm = {"scale": np.float32([1.5, -0.7, -2]), "bias": normal(3)}
    assert_same_with_gradients(ours, plain, 1 + normal(3, 2, 4, 4, 5), normal(3, 3, 3, 2, 3), norm)


def test_a_clips_dropout_follows_its_own_key_and_differs_between_layers():
    keys = jax.random.split(jax.random.key(0), 3)
    training = layers.Training(keys, None)
    first, second = (layers.dropout(jnp.ones((3, 400)), 0.5, training) for _ in range(2))
    np.testing.assert_array_equal(layers.dropout(jnp.ones((1, 400)), 0.5, layers.Training(keys[2:], None))[0], first[2])
    assert 0.4 < np.mean(first != second) < 0.6


def test_arrays_too_large_for_a_reused_heap_compile_without_warnings(capfd):
    tall, square = (jax.ShapeDtypeStruct((rows, 64), jnp.float32) for rows in (1 << 18, 64))
    compile_for(lambda x, w: jnp.tanh(jnp.tanh(x @ w) @ w).T @ x, {}, tall, square)
    assert not capfd.readouterr().err
