"""The simulated DCS."""
