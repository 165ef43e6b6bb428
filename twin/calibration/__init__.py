"""Influent fractionation and parameter estimation."""
