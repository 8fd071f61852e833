"""The gRPC service: a `Recognizer` behind `harken.v1`."""
