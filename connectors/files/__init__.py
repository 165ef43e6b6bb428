"""Read data files as they are really saved."""
