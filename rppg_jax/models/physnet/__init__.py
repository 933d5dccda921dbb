"""PhysNet (Yu, Li and Zhao 2019): a 3D convolutional encoder and decoder."""
