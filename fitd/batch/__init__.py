"""Many fits of one model: their arguments, their plan, their solver and their results."""
