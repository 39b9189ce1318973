"""A small NGP client that has whichever faults its arguments name: HOST PORT NAME [FAULT ...]"""

import os
import signal
import socket
import sys
import time
from functools import reduce
from operator import xor

host, port, name, *faults = sys.argv[1:]
has = set(faults).__contains__


def send(server, *fields):
    body = "".join(f"{field}|" for field in fields)
    body = body[:-1] if has("no-last-bar") else body
    length = len(body) + 5 * has("counts-header")
    frame = f"0|{length}|{body}" if has("one-digit") else f"0|{length:02}|{body}"
    frame = "> " * has("prompt") + frame + "\0" * has("nul") + "\n" * has("line-end")
    frame = frame.lower() if has("lower-case") else frame
    for piece in frame if has("dribbles") else [frame]:
        server.sendall(piece.encode())
        time.sleep(0.002 * has("dribbles"))


def messages(server):
    buffer = ""
    while True:
        data = server.recv(4096).decode()
        if not data and not has("spins-at-close"):
            if has("parses-nothing"):
                data.split("|")[2]
            return
        buffer = data if has("one-read") else buffer + data
        while len(buffer) >= 5 and len(buffer) >= (end := 5 + int(buffer[2:4])):
            body, buffer = buffer[5:end], "" if has("drops-leftover") else buffer[end:]
            yield ["OVER"] if has("searches") and "OVER" in body else body.split("|")


def choose(board):
    piles = [int(size) for size in board.split()]
    if has("five-piles"):
        piles = [piles[pile] for pile in range(5)]
    if has("nine-stones") and max(piles) > 9:
        os.kill(os.getpid(), signal.SIGTERM)
    if has("misere") and sum(size > 1 for size in piles) == 1:
        return piles.index(max(piles)), max(piles) - (piles.count(1) + 1) % 2
    total = reduce(xor, piles)
    for pile, size in enumerate(piles):
        if size ^ total < size and not has("timid"):
            return pile, size - (size ^ total) + has("one-too-many") * (size > 1)
    while has("hangs-when-lost"):
        time.sleep(60)
    return next(pile for pile, size in enumerate(piles) if size), 1


def move(server, board):
    time.sleep(0.05 * has("thinks"))
    pile, count = choose(board)
    if has("guesses-first"):
        send(server, "MOVE", 9, 9)
    numbers = [pile + has("from-one"), f"+{count}" if has("signs") else count]
    send(server, "MOVE", *(reversed(numbers) if has("count-first") else numbers))


def play():
    server = socket.create_connection((host, int(port)))
    server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if not has("mute"):
        send(server, "OPEN", "" if has("nameless") else name)
    for kind, *fields in messages(server):
        if kind == "WAIT" and has("opens-twice"):
            send(server, "OPEN", name)
        elif kind == "NAME":
            me = "1" if has("always-first") else fields[0]
        elif kind == "PLAY" and has("quits"):
            break
        elif kind == "PLAY" and (fields[0] == me or has("impatient")) and not has("never-moves"):
            move(server, fields[1])
        elif kind == "OVER" and has("crashes-at-over"):
            os.kill(os.getpid(), signal.SIGSEGV)
        elif kind == "OVER" and has("opens-again"):
            send(server, "OPEN", name)
        elif kind == "OVER" and not has("waits-for-close"):
            break
        elif kind == "FAIL" and has("raises-at-fail"):
            raise ConnectionError(fields[0])
    server.close()


if has("overflows"):
    print("bot.c:7:3: runtime error: signed integer overflow: 1 + 2147483647", flush=True)
if has("knocks"):
    socket.create_connection((host, int(port))).close()
if not has("stays-home"):
    play()
while has("reconnects"):
    play()
if has("leaks"):
    print(
        "ERROR: LeakSanitizer: detected memory leaks\nSUMMARY: AddressSanitizer: 8 byte(s) leaked"
    )
