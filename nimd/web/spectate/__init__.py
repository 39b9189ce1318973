"""Watching from a browser: feeds, and sending them to pages."""
