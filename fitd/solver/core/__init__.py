"""The compiled loop. Only `python -m fitd.solver.core.build` imports these modules."""
