"""Four chillers that share a daily demand for cooling, under a time-of-use tariff."""
