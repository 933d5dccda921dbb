"""Face videos with known vitals."""

__all__ = ["conditions", "dataset", "portrait"]
