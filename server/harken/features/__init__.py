"""From samples to feature vectors, a block at a time."""
