"""Plants made from a seed, for checking that defaults are general. `generated-17` is the one with seed 17."""
