"""The unit file: its schema, its expressions, and errors that name key and remedy."""
