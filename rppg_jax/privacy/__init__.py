"""Removing the pulse from video."""
