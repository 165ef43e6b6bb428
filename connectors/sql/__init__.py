"""A historian's or logger's database."""
