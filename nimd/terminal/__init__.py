"""The interactive clients: `nimd play` and `nimd shell`."""
