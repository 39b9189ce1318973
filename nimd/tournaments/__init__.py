"""Tournaments, for clients that know nothing of them. Start reading at `director`."""
