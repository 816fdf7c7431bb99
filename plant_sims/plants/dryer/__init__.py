"""A belt dryer that makes three grades in turn, with an analyser for the product's moisture."""
