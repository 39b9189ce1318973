"""Results in SQLite. See docs/records.rst."""
