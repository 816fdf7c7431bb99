"""The Williams-Otto reactor: three reactions in the plant, two in the model."""
