"""Results from analysers and the lab, each matched with the plant as it was at the time of its sample."""
