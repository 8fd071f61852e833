"""Containers, encodings and resampling: from what a user has to mono samples at a model's rate."""
