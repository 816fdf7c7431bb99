"""The observations that are learnt from, and their form for the regression."""
