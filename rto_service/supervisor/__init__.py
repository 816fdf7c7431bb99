"""Decides what to do with each sample. It takes samples and time, returns actions, and does no I/O."""
