"""A trial: blocks of time, chosen by lot, in which the unit runs at its baseline."""
