"""What `play`, `shell` and `bot` do alike: bad servers, wrong ports and keys."""

import re
import select
import socket

import pytest
import pytest_twisted
from twisted.internet.defer import CancelledError, ensureDeferred

from nimd.protocols.ngp.client import NGPClient
from nimd.terminal import runner
from tests.cli.terminals import scripted_server
from tests.daemons import free_port, in_thread

HOST = "127.0.0.1"
KEY = "key-0123456789abcdefghij"
#: Each command's protocol and arguments.
CLIENTS = [
    ("ngp", "play", "Ada"),
    ("hello", "play", "Ada", "--protocol=hello"),
    ("ttt", "play", "Ada", "--protocol=ttt"),
    ("nim3", "shell"),
    ("ngp", "bot"),
]
ADVICE = {
    "ngp": "nimd play {} --protocol ngp",
    "hello": "nimd play {} --protocol hello",
    "ttt": "nimd play {} --protocol ttt",
    "nim3": "nimd shell {}",
    "web": "http://{}/",
}
each_client = pytest.mark.parametrize("client", CLIENTS, ids=lambda client: " ".join(client[:2]))


def talk(command, client, port):
    return command(client[1], HOST, port, *client[2:]).finish()


@pytest.mark.slow
@each_client
@in_thread
def test_a_bad_server_is_one_line_and_status_1(command, client):
    with socket.socket() as closed:  # Bound, so that no other process can start listening there.
        closed.bind((HOST, 0))
        endings = [talk(command, client, closed.getsockname()[1])]
    for said in (b"", b"\x1b[2J[bold]\n\n", b"SSH-2.0-OpenSSH_9.2\r\n"):
        with scripted_server(said) as port:
            endings.append(talk(command, client, port))
    for (status, _, errors), cause in zip(
        endings, ("cannot reach", "hung up", "nonsense", "an SSH port"), strict=True
    ):
        assert status == 1
        assert re.fullmatch(f"nimd: [^\x1b\n]*{cause}[^\x1b\n]*\n", errors)


@pytest_twisted.ensureDeferred
async def test_a_cancelled_attempt_is_not_taken_for_a_server_that_is_away():
    attempt = ensureDeferred(NGPClient.connect(HOST, free_port()))
    attempt.cancel()
    with pytest.raises(CancelledError):
        await attempt


@pytest.mark.slow
@in_thread
def test_every_wrong_port_is_named_with_what_to_use(serve, command):
    daemon = serve(*(word for label in list(ADVICE)[1:] for word in (f"--{label}-port", 0)))
    for client in CLIENTS:
        for label in ADVICE.keys() - {client[0]}:
            status, said, errors = talk(command, client, daemon.port(label))
            assert (status, said, errors.count("\n")) == (1, "", 1), (client, label)
            assert ADVICE[label].format(f"{HOST}:{daemon.port(label)}") in errors


@pytest.mark.parametrize(
    ("custom", "guess"),
    [(None, "may be busy, .*nimd shell .*--protocol hello"), ("nim3", "probably a NIM/3.0 port")],
)
@in_thread
def test_a_silent_server_is_guessed_at_and_waited_for_on_one_connection(
    command, monkeypatch, custom, guess
):
    monkeypatch.setattr(runner, "SILENCE_SECONDS", 0)
    with socket.create_server((HOST, 0)) as listener:
        port = listener.getsockname()[1]
        if custom:
            monkeypatch.setitem(runner.CUSTOMARY_PORTS, custom, port)
        bot = command("bot", HOST, port)
        with listener.accept()[0] as player:
            # A student's server would seat another connection as the second player.
            assert not select.select([listener], [], [], 0.1)[0]
            player.sendall(b"0|05|WAIT|0|11|NAME|1|Ben|0|17|OVER|1|1|Forfeit|")
            status, said, _ = bot.finish()
    assert status == 0
    assert re.match(f"No answer from .* yet.*{guess}.*\nGame 1: beat Ben", said)


@pytest.mark.parametrize(
    ("client", "answers", "shown"),
    [
        (
            ["play", "--trace"],
            [b"0|05|WAIT|0|11|NAME|1|Ben|0|09|PLAY|1|1|", b"0|10|OVER|1|0||"],
            r"> 0\|30\|OPEN\|\[a key\]\|.*Your side takes 1",
        ),
        (["bot"], [b"0|05|WAIT|0|11|NAME|1|Ben|0|10|OVER|1|0||"], "The bot played 1 game"),
        (["bot"], [b"0|19|FAIL|43 Key Needed|"], "nimd: a valid key from the host is needed"),
        (["bot"], [b"0|33|FAIL|99 %b|" % KEY.encode()], r"nimd: .*\(99 \[a key\]"),
        (["play", "--protocol=ttt"], [b"INVL|21|Name already in use.|"], "that key is wrong"),
        (
            ["shell"],
            [b"NIM/3.0 200 OK\n\n", b"NIM/3.0 401 No\nContent-Length: 24\n\n" + KEY.encode()],
            r"nimd: the server refuses: \[a key\]",
        ),
    ],
    ids=["play", "bot", "needed", "echoed", "ttt", "shell"],
)
@in_thread
def test_a_key_is_taken_from_the_environment_and_never_shown(
    command, monkeypatch, client, answers, shown
):
    monkeypatch.setenv("NIMD_KEY", f" {KEY.upper()}\r\n")
    with scripted_server(*answers) as port:
        _, said, errors = command(*client, HOST, port, script=b"1 1\n").finish()
    assert re.search(shown, said + errors, re.DOTALL)
    assert KEY[4:] not in (said + errors).lower()


@in_thread
def test_a_name_that_is_given_keeps_the_key_at_home(command, monkeypatch):
    monkeypatch.setenv("NIMD_KEY", KEY)
    with scripted_server(b"") as port:
        assert "OPEN|Ada|" in command("play", HOST, port, "Ada", "--trace").finish()[1]


@pytest.mark.parametrize("client", ["play", "shell", "bot"])
def test_a_key_in_the_wrong_place_is_not_repeated(run, monkeypatch, client):
    status, _, errors = run(client, HOST, KEY, "Ada")
    assert status == 2
    assert KEY[4:] not in errors


@pytest.mark.parametrize("client", ["play", "shell", "bot"])
def test_a_malformed_key_is_rejected_without_being_shown(run, monkeypatch, client):
    monkeypatch.setenv("NIMD_KEY", KEY[4:])
    status, _, errors = run(client, HOST)
    assert status == 2
    assert "NIMD_KEY does not hold a key" in errors
    assert KEY[4:] not in errors
