"""The state directory: one SQLite file that records what was seen, proposed and written."""
