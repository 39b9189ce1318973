"""The daemon: its options, and the services that they make."""
