"""Offline comparison of estimators, with the optimiser that the daemon runs."""
