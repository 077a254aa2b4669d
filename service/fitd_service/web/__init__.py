"""The HTTP port: JSON for programs, and a page for people. Both go through the calls that gRPC serves."""
