"""The regression of plant minus model, and what it predicts."""
