"""Timers, threads and the log: what the rest of the code runs on. It knows of no game."""
