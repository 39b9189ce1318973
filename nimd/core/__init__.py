"""Everything that decides anything, with no sockets and no wire text. Start with `lobby`."""
