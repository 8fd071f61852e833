"""Lexicons and language models. Each ends as flat arrays for the search."""
