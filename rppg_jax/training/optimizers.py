"""Optax optimizers and schedules from their settings."""

import jax
import optax

from rppg_jax.models.config import OptimizerConfig


def make_schedule(config: OptimizerConfig, steps: int) -> optax.Schedule:
    """Returns the learning rate as a function of the number of updates already made."""
    peak = config.learning_rate
    if config.schedule == "constant" or steps < 4:
        return optax.constant_schedule(peak)
    if config.schedule == "one_cycle":
        return optax.cosine_onecycle_schedule(steps, peak)
    warmup = int(config.warmup_fraction * steps)
    if config.schedule == "cosine":
        decay = optax.cosine_decay_schedule(peak, steps - warmup)
    else:
        decay = optax.linear_schedule(peak, 0.0, steps - warmup)
    return optax.join_schedules([optax.linear_schedule(peak / (warmup + 1), peak, warmup), decay], [warmup])


def make_optimizer(config: OptimizerConfig, steps: int, frozen: tuple[str, ...] = ()) -> optax.GradientTransformation:
    """Returns the optimizer for a run of `steps` updates. It leaves alone the top-level parameters in `frozen`."""
    schedule = make_schedule(config, steps)
    if config.name == "adamw":
        rule = optax.adamw(
            schedule, weight_decay=config.weight_decay, mask=lambda params: jax.tree.map(lambda x: x.ndim > 1, params)
        )
    elif config.name == "muon":
        # Steps of AdamW's usual size, so that the same learning rates serve. What is not a matrix gets Adam.
        rule = optax.contrib.muon(schedule, weight_decay=config.weight_decay, consistent_rms=0.2)
    elif config.name == "adadelta":
        # Keras's defaults, which the papers' code relies on.
        rule = optax.adadelta(schedule, rho=0.95, eps=1e-7)
    else:
        rule = optax.sgd(schedule)
    if config.clip_norm is not None:
        rule = optax.chain(optax.clip_by_global_norm(config.clip_norm), rule)
    if not frozen:
        return rule
    rules = {"trained": rule, "frozen": optax.set_to_zero()}
    return optax.multi_transform(
        rules, lambda params: {name: "frozen" if name in frozen else "trained" for name in params}
    )
