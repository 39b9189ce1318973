"""A restart that clients do not notice: one process hands its connections to the next.

    old process                systemd                       new process
    `pause` all input
    take a `snapshot`   ──▶   `descriptor_store`   ──▶   restore the `state`
    detach the `sockets`                                  clear the store, and only then serve

Start with `handover`, which has that order of events. Each class saves and restores its own fields,
and lists in `transient` those that it does not. Only the daemon imports this package.
"""
