"""Simulated plants, a simulated DCS, and the commands that try the service on them."""
