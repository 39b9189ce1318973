"""Tournaments, for clients that know nothing of them.

`plan`        what a host may ask for
`schedule`    who plays whom next, with no I/O; `round_robin` and `arena` are its formats
`tournament`  the contest that has the lobby play a schedule
`director`    the daemon's tournaments: starting, saving, loading and stopping them
`reports`     standings and crosstables, from what is stored; `live` adds who is here
"""
