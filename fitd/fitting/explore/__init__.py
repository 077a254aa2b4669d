"""Searches that know the model's anatomy, for a fit without a start and for one under suspicion."""
