"""An NGP server that shares no code with nimd, and has whatever quirks it is asked for.

python toy.py PORT [QUIRK ...]
"""

import os
import re
import select
import signal
import socket
import struct
import subprocess
import sys
import time
from contextlib import suppress

QUIRKS = set(sys.argv[2:])
FIELDS = {b"OPEN|": 1, b"MOVE|": 2, b"FAIL|": 1}
clients = []


class Client:
    def __init__(self, connected):
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket, self.buffer = connected, b""
        self.name = self.rival = self.game = None

    def fileno(self):
        return self.socket.fileno()

    def say(self, body):
        size = len(body) - ("short-length" in QUIRKS)
        frame = b"0|%02d|%b" % (size, body) + b"\n" * ("newline" in QUIRKS)
        with suppress(OSError):
            for piece in re.findall(rb"(?s).{1,7}", frame) if "splits" in QUIRKS else [frame]:
                self.socket.sendall(piece)
                time.sleep(0.001 * ("splits" in QUIRKS))

    def fail(self, text):
        self.say(b"FAIL|%b|" % (text.replace(b" ", b"|", 1) if "bar" in QUIRKS else text))
        if not text.startswith(b"3"):
            self.close(reset="resets" in QUIRKS, linger="stays-open" in QUIRKS)
        elif "repeats-play" in QUIRKS:
            self.say(self.play())
        elif "tells-both" in QUIRKS:
            self.rival.say(b"FAIL|%b|" % text)

    def close(self, reset=False, linger=False):
        clients.remove(self)
        if reset:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        if linger:
            lingering.append(self)
        else:
            self.socket.close()
        if self.rival in clients and self.game["piles"] != [0] * 5:
            self.rival.say(b"OVER|%d|%b|Forfeit|" % (self.rival.number, self.board()))
            self.rival.close()

    def board(self):
        return b" ".join(b"%d" % size for size in self.game["piles"])

    def play(self):
        return b"PLAY|%d|%b|" % (self.game["turn"], self.board())

    def read(self):
        try:
            data = self.socket.recv(4096)
        except OSError:
            data = b""
        if not data:
            return self.close()
        self.buffer += data
        while self in clients and (frame := self.frame()):
            self.act(*frame)
            if "one-read" in QUIRKS:
                self.buffer = b""
        if self in clients and self.buffer and "one-read" in QUIRKS:
            self.fail(b"10 Invalid")
        return None

    def frame(self):
        """Wrong headers and types are noticed only once they are whole."""
        if len(self.buffer) < 5:
            return None
        header = re.match(rb"0\|(\d\d)\|", self.buffer)
        length = int(header[1]) if header else 0
        body = self.buffer[5 : 5 + length]
        if length < 5 or (len(body) >= 5 and body[:5] not in FIELDS):
            return [b"bad"]
        ended = body.count(b"|") > FIELDS.get(body[:5], 0)
        if len(body) < length:
            return [b"bad"] if ended and "waits-for-length" not in QUIRKS else None
        self.buffer = self.buffer[5 + length :]
        *parts, rest = body.split(b"|")
        return parts if not rest and len(parts) == FIELDS[body[:5]] + 1 else [b"bad"]

    def act(self, kind, *fields):
        time.sleep(0.7 * ("slow" in QUIRKS))
        if kind == b"OPEN":
            self.open(*fields)
        elif kind == b"MOVE" and not fields[0].isdigit():
            self.fail(b"10 Invalid")
        elif kind == b"MOVE" and self.game:
            self.move(int(fields[0]) - ("from-one" in QUIRKS), int(fields[1]))
        else:
            self.fail(b"24 Not Playing" if kind == b"MOVE" else b"10 Invalid")
            time.sleep(60 * ("wedges" in QUIRKS and kind == b"MOVE"))

    def open(self, name):
        if self.name:
            return self.fail(b"23 Already Open")
        if len(name) > 72 and "crashes" in QUIRKS:
            print("about to \x1b[2Joverflow")
            os.kill(os.getpid(), signal.SIGBUS)
        if len(name) > 72:
            return self.fail(b"21 Long Name")
        if any(other.name == name for other in clients):
            return self.fail(b"22 Already Playing")
        for other in [other for other in clients if other.name and not other.game]:
            if select.select([other], [], [], 0)[0]:
                other.read()
        waiting = [other for other in clients if other.name and not other.game]
        self.name = name
        if not (waiting and "no-second-wait" in QUIRKS):
            self.say(b"WAIT|")
        if waiting:
            pair = [self, waiting[0]] if "later-first" in QUIRKS else [waiting[0], self]
            game = {"piles": [1, 3, 5, 7, 9], "turn": 1}
            for number, player in enumerate(pair, 1):
                player.number, player.game, player.rival = number, game, pair[2 - number]
                player.say(b"NAME|%d|%b|" % (number, player.rival.name))
                player.say(player.play())
        return None

    def move(self, pile, count):
        game = self.game
        if game["turn"] != self.number:
            return self.fail(b"31 Impatient")
        if not 0 <= pile < 5:
            return self.fail(b"32 Pile Index")
        if not 0 < count <= game["piles"][pile]:
            time.sleep(60 * ("hangs-on-33" in QUIRKS))
            return self.fail(b"33 Quantity")
        game["piles"][pile] -= count
        game["turn"] = 3 - game["turn"]
        for player in (self, self.rival):
            if any(game["piles"]):
                player.say(self.play())
            else:
                player.say(b"OVER|%d|0 0 0 0 0||" % self.number)
                player.close()
        if "dies-at-the-end" in QUIRKS and not any(game["piles"]):
            os.kill(os.getpid(), signal.SIGBUS)
        if "one-shot" in QUIRKS and not any(game["piles"]):
            sys.exit(0)
        return None


def heeded(listener):
    strangers = [client for client in clients if not client.name]
    if strangers and "blocks-on-silence" in QUIRKS:
        return strangers[:1]
    ready = [] if "one-game" in QUIRKS and any(c.game for c in clients) else [listener]
    for client in clients:
        waits = client.name and not client.game and "deaf-to-waiting" in QUIRKS
        idle = client.game and client.game["turn"] != client.number and "one-player" in QUIRKS
        ready += [] if waits or idle else [client]
    return ready


lingering = []
if "spawns" in QUIRKS:
    child = subprocess.Popen(["sleep", "60"], start_new_session=True, env={})
    with open("child.pid", "w") as file:
        print(child.pid, file=file)
with socket.create_server(("127.0.0.1", int(sys.argv[1]))) as listener:
    while True:
        for source in select.select(heeded(listener), [], [])[0]:
            if source is listener:
                clients.append(Client(listener.accept()[0]))
            elif "mute" in QUIRKS:
                clients.remove(source)
                lingering.append(source)
            elif "babbles" in QUIRKS:
                with suppress(OSError):
                    while True:
                        source.socket.sendall(b"0|05|WAIT|" * 10_000)
                source.close()
            elif source in clients:
                source.read()
