"""Carrying a snapshot over an edit of the unit file. Nothing here calls the model."""
