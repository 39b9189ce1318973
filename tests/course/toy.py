"""An NGP server that shares no code with nimd, and has whatever quirks it is asked for.

python toy.py PORT [QUIRK ...]

With none it conforms. A quirk is a name that `has` is asked about, somewhere below.
"""

import _thread
import os
import re
import select
import signal
import socket
import sys
import time

has = set(sys.argv[2:]).__contains__
FIELDS = {b"OPEN|": 1, b"MOVE|": 2, b"FAIL|": 1}
BAD = [b"bad"]
LEAK_REPORT = """==7==ERROR: LeakSanitizer: detected memory leaks

Direct leak of 80 byte(s) in 1 object(s) allocated from:
    #0 0x7f10 in __interceptor_malloc ../../src/libsanitizer/asan/asan_malloc_linux.cpp:69
    #1 0x5510 in begin mine.c:12

SUMMARY: AddressSanitizer: 80 byte(s) leaked in 1 allocation(s)."""

UNDEFINED_REPORT = "mine.c:7:3: runtime error: index -1 out of bounds for type 'char [105]'"

clients, kept = [], []
#: The pair in each slot of a table of games, and the descriptors that old games still poll.
slots, stale = [], set()
#: The names of players whose games run in children, by pid; and when other names become free.
in_children, free_at = {}, {}
freed = set()
games_played = 0
shared_game = {}


class Client:
    def __init__(self, connected):
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket, self.buffer = connected, b""
        self.name = self.rival = self.game = None

    def fileno(self):
        return self.socket.fileno()

    # Writing

    def say(self, body):
        body = body[:-1] if has("no-last-bar") and body.endswith(b"||") else body
        size = len(body) - has("short-length") + 5 * has("counts-header")
        frame = (b"0|%d|%b" if has("one-digit") else b"0|%02d|%b") % (size, body)
        frame = frame[:-1] if has("cuts-last-bar") else frame
        frame = b"Welcome to Nim!\n" if has("prose") else b"Hello! " * has("greets") + frame
        frame += b"\r" * has("crlf") + b"\n" * (has("newline") or has("crlf")) + b"\0" * has("nul")
        try:
            if has("fail-in-two") and body.startswith(b"FAIL|10"):
                self.socket.sendall(frame[:5])
                self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
                frame = frame[5:]
            for piece in re.findall(rb"(?s).{1,7}", frame) if has("splits") else [frame]:
                if has("last-bar-late"):
                    self.socket.sendall(piece[:-1])
                    time.sleep(0.15)
                self.socket.sendall(piece[-1:] if has("last-bar-late") else piece)
        except OSError:
            pass

    def fail(self, text):
        text = b"10 Invalid" if has("ten-for-24") and text.startswith(b"24") else text
        text = b"10 Expected OPEN" if has("expects-open") and text.startswith(b"24") else text
        text = b"10 Invalid" if has("ten-for-32") and text.startswith(b"32") else text
        said = text.replace(b" ", b"|", 1) if has("bar") else text
        if not (has("no-fail") and self.game and text.startswith(b"10")):
            self.say(b"FAIL|%b|" % (said.lower() if has("lower-case") else said))
        if has("fails-twice"):
            self.say(b"FAIL|%b|" % said)
        if not text.startswith(b"3"):
            self.close(after_error=True)
        elif has("loses-turn"):
            self.game["turn"] = self.rival.number
        elif has("repeats-play"):
            self.say(self.play())
            self.rival.say(self.play())
        elif has("tells-both"):
            self.rival.say(b"FAIL|%b|" % text)

    def close(self, after_error=False):
        clients.remove(self)
        if self.game:
            free_at[self.name] = time.monotonic() + has("frees-late") + 1e6 * has("never-frees")
        if after_error and (has("resets") or has("fail-in-two")):
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, bytes([1] + [0] * 7))
        if self.game and has("leaks"):
            kept.append(self.socket.dup())
            shut(self.socket)
        if after_error and has("stays-open"):
            kept.append(self.socket)
        else:
            self.socket.close()
        if self.rival in clients and any(self.game["piles"]):
            untold = (
                has("error-ends-game") if after_error else has("half-ends-game") and self.buffer
            )
            if not (has("no-forfeit") or untold):
                self.rival.over(self.rival.number, b"Forfeit")
            self.rival.close()
            if has("slots"):
                free_at[self.rival.name] = float("inf")
            if has("aborts-on-forfeit"):
                os.abort()
        if has("remembers-strangers") and self.name is None and not after_error:
            kept.append("stranger")
        if has("clears-queue") if after_error else has("leaver-clears-queue"):
            for other in waiting():
                other.close()

    def board(self):
        return (b"," if has("commas") else b" ").join(b"%d" % size for size in self.game["piles"])

    def play(self):
        turn = self.number if has("own-turn") else self.game["turn"]
        return b"PLAY|%d|%b|" % (turn, self.board())

    def over(self, winner, reason=b""):
        winner = 1 if has("one-wins") else 3 - winner if has("loser-wins") else winner
        board = b"0 0 0 0 0" if has("empties-board") else self.board()
        reason = reason.lower() if has("lower-case-forfeit") else reason
        if not has("never-over"):
            self.say(b"OVER|%d|%b|%b|" % (winner, board, reason))

    # Reading

    def read(self):
        try:
            data = self.socket.recv(4096)
        except OSError:
            data = b""
        if not data:
            self.close()
            return
        self.buffer += data
        if has("one-frame") and self.buffer.count(b"MOVE") > 1:
            self.fail(b"10 Invalid")
        while self in clients and (frame := self.frame()):
            if has("shifts") and frame[0] == b"MOVE" and self.buffer.count(b"|") == 5:
                frame[1:] = self.buffer.split(b"|")[3:5]
            self.act(*frame)
            if has("one-read") or has("drops-rest") or (has("drops-after-open") and not self.game):
                self.buffer = b""
        if self in clients and self.buffer and (has("one-read") or has("short-read")):
            self.fail(b"10 Invalid")

    def seems_present(self):
        """What a peek makes of a client whose socket is readable."""
        try:
            return has("peeks") and self.socket.recv(1, socket.MSG_PEEK)
        except OSError:
            return has("misses-resets")

    def frame(self):
        """Wrong headers and types are noticed only once they are whole."""
        self.buffer = self.buffer.lstrip(b"\n")
        if len(self.buffer) < 5 or (has("by-lines") and b"\n" not in self.buffer):
            return None
        if has("any-separator"):
            self.buffer = self.buffer[:1] + b"|" + self.buffer[2:]
        if has("any-type"):
            self.buffer = self.buffer.replace(b"JUMP", b"MOVE" if self.game else b"OPEN")
        header = re.match(rb"\d\|(\d\d)\|" if has("any-version") else rb"0\|(\d\d)\|", self.buffer)
        digits = re.match(rb"..(\d\d)", self.buffer)
        length = int(digits[1]) - 5 * has("counts-header") if digits else 0
        if has("any-length") and (whole := re.match(rb"(OPEN|MOVE\|.*?)\|.*?\|", self.buffer[5:])):
            length = whole.end()
        if has("reads-to-bar") and not self.buffer.endswith(b"|"):
            return None
        if has("four-letters") and (longer := re.match(rb"[A-Z]{4}([A-Z]+)", self.buffer[5:])):
            self.buffer = self.buffer[:9] + self.buffer[5 + longer.end() :]
            length -= len(longer[1])
        body = self.buffer[5 : 5 + length]
        if has("patient") and len(body) < length and self.buffer.count(b"|") < 4:
            return None
        if not header or length < 5 or (len(body) >= 5 and body[:5] not in FIELDS):
            self.buffer = b""
            return [b"unknown"] if header and body[:5] == b"PLAY|" else BAD
        if len(body) < length:
            ended = body.count(b"|") > FIELDS.get(body[:5], 0)
            return BAD if ended and not has("waits-for-length") else None
        self.buffer = self.buffer[5 + length :]
        body = body.removesuffix(b"|") + b"|" if has("any-ending") else body
        *parts, rest = body.split(b"|")
        wanted = FIELDS[body[:5]] + 1
        parts = parts[:wanted] if has("any-fields") else parts
        return parts if not rest and len(parts) == wanted else BAD

    def act(self, kind, *fields):
        time.sleep(0.7 * has("slow"))
        if kind == b"OPEN":
            self.open(*fields)
        elif kind == b"MOVE" and not self.game and has("moves-early"):
            self.say(b"PLAY|2|1 2 5 7 9|")
        elif kind == b"MOVE" and not self.game:
            self.fail(b"24 Not Playing")
            time.sleep(60 * has("wedges"))
        elif kind == b"MOVE" and None not in (numbers := [*map(number, fields)]):
            numbers = numbers[::-1] if has("count-first") else numbers
            self.move(numbers[0] - has("from-one"), numbers[1])
        elif not (kind == b"unknown" and has("ignores-play") and self.name and not self.is_due()):
            self.fail(b"10 Invalid")

    def is_due(self):
        return self.game and self.game["turn"] == self.number

    # Playing

    def open(self, name):
        if self.name is not None:
            return self.say(b"WAIT|") if has("reopens") else self.fail(b"23 Already Open")
        if has("refuses-all") or (has("one-word") and b" " in name):
            return self.fail(b"10 Invalid")
        if len(name) > 72 and has("crashes"):
            print("about to \x1b[2Joverflow")
            os.kill(os.getpid(), signal.SIGBUS)
        if len(name) > 72 - has("short-names") and not has("long-names"):
            return self.fail(b"21 Long Name")
        if has("looks-ahead") and b"MOVE" in self.buffer:
            return self.fail(b"24 Not Playing")
        if "stranger" in kept:
            kept.remove("stranger")
            return self.close()
        if not (has("matches-departed") or (has("prunes-late") and is_taken(name))):
            for other in select.select(waiting(), [], [], 0)[0]:
                if not other.seems_present():
                    other.read()
        if is_taken(name):
            if has("refusal-frees"):
                freed.add(name)
            if has("waits-first"):
                self.say(b"WAIT|")
            return self.fail(b"22 Already Playing")
        others, self.name = waiting(), name
        if has("late-wait") and others:
            others[0].say(b"WAIT|")
        if not (has("no-wait") or has("no-second-wait" if others else "late-wait")):
            self.say(b"WAIT|")
        if has("plays-alone"):
            self.say(b"PLAY|1|1 3 5 7 9|")
        seated = has("seats-at-accept") and any(client.name is None for client in clients[:1])
        if others and not (seated or has("never-pairs")):
            begin([self, others[0]] if has("later-first") else [others[0], self])
        return None

    def move(self, pile, count):
        game = self.game
        if not (self.is_due() or has("any-turn")):
            return self.fail(b"31 Impatient")
        pile = pile % 5 if has("any-pile") else pile
        if not 0 <= pile < 5 - has("four-piles"):
            return self.fail(b"32 Pile Index")
        if count == 0 and has("segfaults"):
            os.kill(os.getpid(), signal.SIGSEGV)
        count = min(count, game["piles"][pile]) if has("takes-all") else count
        if not 0 < count <= game["piles"][pile]:
            return self.fail(b"33 Quantity")
        if self.fileno() in stale or (has("ends-early") and count == 9):
            return self.over(self.number)
        game["piles"][pile] -= 0 if has("keeps-stones") else 1 if has("takes-one") else count
        game["turn"] = 3 - game["turn"]
        numbers = [self.fileno(), self.rival.fileno()]
        for player in (self, self.rival):
            if not any(game["piles"]):
                if has("play-before-over"):
                    player.say(player.play())
                if not has("over-to-loser" if player is self else "over-to-one"):
                    player.over(self.number)
                player.close()
            elif player.is_due() or not has("play-to-one"):
                player.say(player.play())
        if not any(game["piles"]):
            after_a_game(numbers)
        return None


def number(field):
    if has("wraps") and field.isdigit():
        return int(field) % 2**32
    if has("atoi"):
        return int(re.match(rb"-?\d+|", field)[0] or 0)
    return int(field) if re.fullmatch(rb"-?\d+", field) else None


def shut(connected):
    try:
        connected.shutdown(socket.SHUT_RDWR)
    except OSError:
        return


def waiting():
    return [client for client in clients if client.name is not None and not client.game]


def is_taken(name):
    for pid in list(in_children):
        if os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT * has("zombies")):
            del in_children[pid]
    taken = [client.name for client in clients if client.game or not has("shares-names")]
    taken = [client.name for client in waiting()] if has("forgets-players") else taken
    if has("prefixes") and any(other and other.startswith(name) for other in taken):
        return True
    taken += [name for pair in in_children.values() for name in pair]
    return name not in freed and (
        name in taken[: 100 if has("hundred-names") else None]
        or free_at.get(name, 0) > time.monotonic()
    )


def begin(pair):
    global games_played, listener
    games_played += 1
    if (
        (has("ten-games") and games_played > 10)
        or (has("twenty-games") and games_played > 20)
        or (has("fifty-at-once") and len(clients) > 100)
        or (has("three-at-once") and len(clients) > 6)
        or (has("flaky") and games_played == 2 and first_time())
    ):
        for player in pair:
            player.close()
        return
    if has("thread-leak"):
        _thread.start_new_thread(time.sleep, (60,))
    if has("never-joins"):
        start_a_joinable_thread()
    if has("leaks-memory"):
        print(LEAK_REPORT, flush=True)
    if has("undefined"):
        print(UNDEFINED_REPORT, flush=True)
    if has("slots"):
        take_a_slot(pair)
    if has("selecting-thread"):
        _thread.start_new_thread(select.select, ([], [], [pair[1].fileno()]))
        time.sleep(0.02)
    if has("forks") and (pid := os.fork()):
        in_children[pid] = [player.name for player in pair]
        for player in pair:
            clients.remove(player)
            kept.append(player.socket) if has("keeps-copies") else player.socket.close()
        return
    if has("forks"):
        for held in [listener, *kept, *(other.socket for other in clients if other not in pair)]:
            held.close()
        clients[:], listener = pair, None
    game = {"piles": [1, 3, 5, 7, 9], "turn": 1}
    if has("one-board") or has("old-board"):
        shared_game.update(game if has("one-board") else game | shared_game)
        game = shared_game
    for seat, player in enumerate(pair, 1):
        player.number, player.game, player.rival = seat, game, pair[2 - seat]
        told = 3 - seat if has("other-number") else seat
        player.say(b"NAME|%d|%b|" % (told, (player if has("own-name") else player.rival).name))
        if (seat == 1 or not has("play-to-one")) and not has("no-play"):
            player.say(player.play())


def take_a_slot(pair):
    """The lowest that is free. Only now are the names of its last game freed."""
    for at, old in enumerate(slots):
        if old[0] not in clients:
            for player in old:
                free_at.pop(player.name, None)
            slots[at] = pair
            return
    slots.append(pair)


def start_a_joinable_thread():
    """It ends at once. Python's own threads are detached, and so give their stacks back."""
    import ctypes

    libc = ctypes.CDLL(None)
    libc.pthread_create(ctypes.byref(ctypes.c_void_p()), None, libc.getpid, None)


def first_time():
    """True once, over all restarts. The last argument is a path to remember that by."""
    if os.path.exists(sys.argv[-1]):
        return False
    os.mkdir(sys.argv[-1])
    return True


def after_a_game(descriptors):
    if has("one-shot"):
        sys.exit(0)
    if has("polls-closed"):
        stale.update(descriptors)
        _thread.start_new_thread(poll_for_ever, (descriptors,))
    if has("spinning-thread"):
        _thread.start_new_thread(poll_for_ever, ([999],))


def poll_for_ever(descriptors):
    poll = select.poll()
    for descriptor in descriptors:
        poll.register(descriptor, 0)
    while True:
        poll.poll()


def heeded():
    strangers = [client for client in clients if client.name is None]
    if strangers and has("blocks-on-silence"):
        return strangers[:1]
    busy = listener is None or (has("one-game") and any(client.game for client in clients))
    ready = [] if busy else [listener]
    lobby = [client for client in clients if not client.game]
    if has("needs-two-opens"):
        lobby = [one for one in lobby if one.name or select.select([one], [], [], 0)[0]]
    alone = (has("needs-two") or has("needs-two-opens")) and len(lobby) < 2
    for client in clients:
        unheard = has("one-player") and not client.is_due() if client.game else alone
        ready += [] if unheard or (has("deaf-to-waiting") and client in waiting()) else [client]
    return ready


def serve(source):
    if source is listener:
        clients.append(Client(listener.accept()[0]))
    elif has("mute"):
        clients.remove(source)
        kept.append(source)
    elif has("babbles"):
        try:
            while True:
                source.socket.sendall(b"0|05|WAIT|" * 10_000)
        except OSError:
            source.close()
    elif source in clients:
        source.read()


if has("sigpipe"):
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
if has("holds-files"):
    kept += [socket.socket() for _ in range(20)]
if has("spawns"):
    with open("child.pid", "w") as file:
        print(os.posix_spawnp("sleep", ["sleep", "60"], {}, setsid=True), file=file)
listener = socket.create_server(("127.0.0.1", int(sys.argv[1])))
while listener or clients:
    if has("chatters"):
        print("x" * 1000)
    seconds = 0 if has("spins") or has("chatters") else 0.01 if has("needs-two-opens") else 60
    for source in select.select(heeded(), [], [], seconds)[0]:
        if listener or source in clients:
            serve(source)
time.sleep(60 * has("lingers"))
os._exit(0)
