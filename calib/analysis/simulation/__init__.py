"""Running a model at given or fitted values: scenarios, sweeps and reproduction numbers."""
