"""The parts of the `gaussian-process` estimator: its data, the regression, a stand-in for the model, and the choice."""
