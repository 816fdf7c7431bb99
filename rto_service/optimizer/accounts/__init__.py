"""Money: what the service earns, what holds it back, and what a change would bring."""
