"""The way of every fit: plan, start, solve, check, result. Each step takes any number of fits."""
