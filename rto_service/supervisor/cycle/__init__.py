"""When to act: the phases of an iteration, from the first sample of a window to the read-back of its move."""
