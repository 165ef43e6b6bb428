"""Measurements as they were known at a time."""
