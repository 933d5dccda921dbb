"""Models as ONNX files, for `rppg-jax export`."""
