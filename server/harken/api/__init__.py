"""What crosses the boundary: options, results, errors and the gRPC schema."""
