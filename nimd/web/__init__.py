"""The web port: a page to play and watch on, a JSON API and the metrics.

connection ── HTTP ──────▶ routes ──▶ api, metrics, the files in static/
           └─ WebSocket ─▶ visitor ─▶ sessions, offers (playing) and publisher, feeds (watching)

`site` puts these together, and `views` turns the lobby into the plain data that they all send.
"""
