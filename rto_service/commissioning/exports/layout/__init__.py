"""Where the table lies in those rows, and which column holds what."""
