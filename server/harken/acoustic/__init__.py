"""The plugin contract, plugin discovery, and the maths that plugins share."""
