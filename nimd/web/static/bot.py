"""Plays one game of Nim: python3 bot.py HOST PORT NAME_OR_KEY"""

import os
import random
import socket
import sys


def choose(piles: list[int]) -> tuple[int, int]:
    """A pile, counted from 0, and how many stones to take."""
    pile = random.choice([i for i, size in enumerate(piles) if size])
    return pile, random.randint(1, piles[pile])


def send(*fields: object) -> None:
    body = "".join(f"{field}|" for field in fields).encode()
    server.sendall(b"0|%02d|%b" % (len(body), body))


name = " ".join(sys.argv[3:]) or os.environ.get("NIMD_KEY")
if len(sys.argv) < 3 or not name:
    sys.exit(__doc__)
server = socket.create_connection((sys.argv[1], int(sys.argv[2])))
stream = server.makefile("rb")
send("OPEN", name)
while head := stream.read(5):
    kind, *fields = stream.read(int(head[2:4])).decode().split("|")
    print(kind, *fields)
    if kind == "NAME":
        me = fields[0]
    elif kind == "PLAY" and fields[0] == me:
        send("MOVE", *choose([int(size) for size in fields[1].split()]))
