"""HTTP and WebSocket framing, and what is served over plain HTTP."""
