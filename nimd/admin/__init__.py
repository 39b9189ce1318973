"""What the host can do to a running daemon, and the socket on which it is asked.

nimd admin ──▶ client.call ── AMP ──▶ server.AdminProtocol ──▶ host.Admin ──▶ Lobby, Store
"""
