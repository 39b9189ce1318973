r"""Wire-level cases for every protocol, from the files in transcripts/.

A file starts with `protocol NAME`, and each `== title` starts a case. A step is a client's name and
what it does. Clients connect when first used. Text takes \r, \n and \xNN.

    a speaks hello           use another protocol
    a > TEXT                 send                  a dribbles TEXT    send a byte at a time
    a < TEXT                 expect exactly this   a ~ REGEX          expect a match next
    a quiet                  expect nothing        a closed           expect a close
    a leaves                 close                 a half-closes      stop sending
    a asks WHO => 200 REGEX  NIM/3.0: send a request; expect the status, and a match in the body
    a gets 200 REGEX         NIM/3.0: expect a response
    a hears REGEX            NIM/3.0: PING; expect a match in the news
    pair a b                 Ada and Ben, at the start of a game

A group named in a regex, (?P<id>...), can be used in later steps as {id}.
"""

import re
from collections import defaultdict
from pathlib import Path

import pytest

from nimd.protocols.nim3.codec import parse_response


def cases():
    for path in sorted(Path(__file__).with_name("transcripts").glob("*.txt")):
        lines = [line for line in path.read_text("utf-8").splitlines() if line and line[0] != "#"]
        header, *blocks = "\n".join(lines).split("\n== ")
        for block in blocks:
            title, *steps = block.split("\n")
            yield pytest.param(header.split()[1], steps, id=f"{path.stem}: {title}")


def unescape(text):
    return text.encode().decode("unicode_escape").encode("latin-1")


class Script:
    def __init__(self, world, protocol):
        self.world, self.protocol = world, protocol
        self.clients, self.groups, self.unread = {}, {}, defaultdict(bytes)

    def step(self, line):
        for name, value in self.groups.items():
            line = line.replace(f"{{{name}}}", value)
        who, verb, text = [*line.split(" ", 2), ""][:3]
        if who == "pair":
            self.clients[verb], self.clients[text] = self.world.pair(self.protocol)
            return
        if who not in self.clients:
            self.clients[who] = self.world.connect(text if verb == "speaks" else self.protocol)
        client = self.clients[who]
        self.unread[who] = self.act(client, verb, text, self.unread[who] + client.take())

    def act(self, client, verb, text, unread):
        """Carry out a step, and return what is still unread."""
        match verb:
            case ">":
                client.send(unescape(text))
            case "dribbles":
                for byte in unescape(text):
                    client.send(bytes([byte]))
            case "<" | "~":
                found = re.match(
                    re.escape(unescape(text)) if verb == "<" else text.encode(), unread
                )
                assert found, (text, unread)
                return unread[found.end() :]
            case "quiet" | "closed":
                assert (unread, client.closed) == (b"", verb == "closed")
            case "leaves":
                client.leave()
            case "half-closes":
                client.half_close()
            case "asks":
                request, expected = text.split(" => ")
                self.compare(client.ask(request), expected)
            case "gets":
                response, unread = parse_response(unread)
                self.compare(response, text)
            case "hears":
                assert re.search(text, client.hear())
            case _:
                assert verb == "speaks"
        return unread

    def compare(self, response, expected):
        status, _, pattern = expected.partition(" ")
        found = re.search(pattern, response.body)
        assert response.status == int(status), (expected, response)
        assert found, (expected, response)
        self.groups |= found.groupdict()


@pytest.mark.parametrize(("protocol", "steps"), list(cases()))
def test_transcript(world, protocol, steps):
    script = Script(world, protocol)
    for line in steps:
        script.step(line)
