"""The common trainer: from recordings and text to a model folder, for any backend."""
