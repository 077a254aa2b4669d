"""The supervisor behind `fitd serve`, `fitd server` and `fitd worker`."""
