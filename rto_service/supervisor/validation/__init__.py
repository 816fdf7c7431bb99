"""What was read: which values can be trusted, whether the unit runs, and who has moved a setpoint."""
