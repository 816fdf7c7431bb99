"""The two examples of Bunin, François and Bonvin: a known objective, and constraints that the model has wrong."""
