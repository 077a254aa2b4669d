"""The pictures behind `FitRecord.plot` and `BatchRecord.plot`. Only this package imports matplotlib."""
