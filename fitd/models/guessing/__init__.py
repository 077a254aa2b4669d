"""Tools with which the built-in models propose starts, for any number of fits at once."""
