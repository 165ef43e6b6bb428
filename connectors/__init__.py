"""Move timestamped points in and out. Private to Twin."""
