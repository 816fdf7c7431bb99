"""Whether a limit is broken, and under what disturbances."""
