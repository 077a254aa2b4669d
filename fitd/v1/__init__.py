"""The gRPC contract, generated from protos/fitd/v1 by `make stubs`."""
