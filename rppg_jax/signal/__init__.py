"""Signal processing in `jax.numpy`: time is the last axis, and any axes before it are a batch."""

__all__ = ["beats", "detrend", "filters", "padding", "resampling", "spectra", "windows"]
