"""PhysFormer (Yu et al. 2022): a video transformer that attends by differences in time."""
