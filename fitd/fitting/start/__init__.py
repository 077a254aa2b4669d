"""Where each fit begins."""
