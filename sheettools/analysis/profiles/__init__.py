"""One object by radius: its shells, its shape, and fits to its density."""
