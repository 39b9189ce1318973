"""The terminal clients: `nimd play`, `nimd shell` and `nimd bot`."""
