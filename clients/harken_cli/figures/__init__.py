"""Drawings of a model. They need Matplotlib: call `canvas.require` before importing them."""
