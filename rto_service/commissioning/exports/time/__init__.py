"""From cells to times, and their order."""
