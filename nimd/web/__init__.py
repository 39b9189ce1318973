"""The browser's way in: a page, a JSON API, metrics, and a WebSocket to the lobby."""
