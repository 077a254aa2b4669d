"""The gRPC server: admission, watching, the sweeper and metrics."""
