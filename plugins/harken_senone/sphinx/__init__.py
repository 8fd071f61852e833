"""Readers for the files of a CMU Sphinx acoustic model."""
