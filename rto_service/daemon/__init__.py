"""The asyncio shell around the supervisor: link, worker, journal and signals."""
