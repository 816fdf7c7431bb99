"""Trims: small steps between the iterations, which keep the limits and totals and follow the disturbances."""
