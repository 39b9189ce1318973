"""Who plays whom: one class for each tournament format."""
