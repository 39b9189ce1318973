"""What is stored, as functions that take a connection. They all block."""
