"""The gRPC service: a `Recognizer` and a `Library` behind `harken.v1`."""
