"""The classical methods: functions from (..., 3, samples) mean RGB traces to a (..., samples) pulse.

Traces may be in any positive unit. The pulse rises with blood volume, that is as the skin darkens. Every function takes
the `length` of `rppg_jax.signal.padding`.
"""

__all__ = ["chrominance", "ica", "methods", "projections", "tarassenko"]
