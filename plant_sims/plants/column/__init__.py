"""A binary distillation column."""
