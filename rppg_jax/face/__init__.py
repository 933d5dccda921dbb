"""Face detection, tracking and stabilised crops."""

__all__ = ["extract", "openface"]
