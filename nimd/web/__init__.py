"""The web port: a page to play and watch on, a JSON API and the metrics.

connection ── HTTP ──────▶ site.Routes ──▶ http/ (the API, the metrics) and static/ (the page)
           └─ WebSocket ─▶ visitor ─▶ play/ (sessions, offers) and spectate/ (publisher, feeds)

`site` is the factory that puts these together. `views` turns the lobby and the list of games into
the plain data that they all send, and `cache` shares tournament reports between them.
"""
