"""Video files, folders of images and arrays in; video files out."""

from rppg_jax.video.frame import Frame
from rppg_jax.video.read import VideoWarning, read_frames
from rppg_jax.video.write import write_video

__all__ = ["Frame", "VideoWarning", "read_frames", "write_video"]
