"""Checking a client: the checker plays the server's part.

`runner` starts a `program` for each case, and a `referee` plays the case's steps with it. What they
find is diagnosed and reported just as a server's findings are.
"""
