"""A restart that nobody notices: one process hands its connections to the next.

    old process                      systemd                      new process
    `pause` the server
    write a `snapshot`     ──▶   keeps a `parcel`   ──▶   read it, and rebuild the server
    let go of the `sockets`                               empty the parcel, and only then serve

`restart` has that order of events. What a snapshot holds is in `connections`, `players`, `matches`,
`results` and `browsers`, each with its writing beside its reading. Nothing but the daemon imports
this package, and a move does no work for it.
"""
