"""Administering a running daemon over a UNIX socket.

nimd admin ──▶ remote.daemons.ask ── AMP ──▶ server.AdminProtocol ──▶ actions.Admin ──▶ Lobby, Store
"""
