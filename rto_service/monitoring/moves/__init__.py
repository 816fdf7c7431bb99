"""The moves of a period as a list, and each of them in full, for the page and the report."""
