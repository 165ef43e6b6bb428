"""Minimisers over a batched function."""
