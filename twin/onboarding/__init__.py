"""From raw files to a plant file that can be trusted."""
