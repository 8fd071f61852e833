"""The `harken.v1` gRPC schema, and the stubs that are generated from it."""
