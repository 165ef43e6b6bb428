"""A digital twin of an activated-sludge plant. Every module under this package is private."""
