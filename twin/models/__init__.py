"""Biokinetic models as data."""
