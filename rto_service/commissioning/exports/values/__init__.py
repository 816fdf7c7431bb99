"""From cells to numbers, and which of them are good."""
