"""The ways in. A protocol only translates: bytes to calls on the core, and events to bytes."""
