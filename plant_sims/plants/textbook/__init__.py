"""Small problems that each show one thing."""
