"""A simulated plant, to show the twin at work."""
