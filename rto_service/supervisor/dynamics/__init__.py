"""How the plant moves in time: its settling, its past inputs, and where its disturbances are heading."""
