"""Learning from speech: alignment first of all."""
