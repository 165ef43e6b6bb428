"""Outlooks, ensembles, bands and scores."""
