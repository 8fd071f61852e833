"""The frame-synchronous search: its graph, engines, lattice and endpointing."""
