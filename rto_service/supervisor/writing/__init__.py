"""How setpoints reach the plant: through the guard, by a ramp if need be, and read back."""
