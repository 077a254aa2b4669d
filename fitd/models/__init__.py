"""The registry and the built-in models."""
