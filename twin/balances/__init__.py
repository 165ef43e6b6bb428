"""Whether the measurements agree with each other, by the conservation of water and mass alone."""
