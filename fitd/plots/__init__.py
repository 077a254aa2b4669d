"""The pictures behind `FitResult.plot` and `BatchResult.plot`. Only this package imports matplotlib."""
