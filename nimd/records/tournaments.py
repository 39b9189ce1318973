"""Tournaments in the database."""

import sqlite3

#: Part of format version 2.
STATEMENTS: list[str] = []


def forget(db: sqlite3.Connection, name: str) -> None:
    """Take a name out of the tables above, inside the transaction that takes it out of the rest."""
