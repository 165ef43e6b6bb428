"""Batched runs and steady states of a plant."""
