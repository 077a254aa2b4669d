"""The `fitd` command, and the supervisor behind `fitd serve`."""
