"""The link to the plant: the only part of the service that speaks OPC UA."""
