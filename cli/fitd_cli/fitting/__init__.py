"""From files and flags to fits."""
