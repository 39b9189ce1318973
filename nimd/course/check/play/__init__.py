"""Runs cases against a server and records findings. `diagnosis` works out their causes."""
