"""`nimd shell`: the NIM/3.0 command shell."""

from nimd.console.addresses import CUSTOMARY_PORTS, add_address, read_address
from nimd.console.arguments import KEY_VARIABLE, Parser, environment_key
from nimd.terminal.prompt import open_terminal
from nimd.terminal.shell import Shell


def main(arguments: list[str]) -> int:
    parser = Parser(
        "shell",
        "Log in to a NIM/3.0 server, challenge players and observe games. "
        f"A key in {KEY_VARIABLE} logs you in at once.",
    )
    add_address(parser, CUSTOMARY_PORTS["nim3"])
    options = parser.parse_args(arguments)
    address, _ = read_address(parser, [options.host, options.port], CUSTOMARY_PORTS["nim3"])
    key = environment_key()
    runner, terminal = open_terminal(lambda finished: shell.suggest(finished))
    shell: Shell = Shell(runner, terminal, address, key)
    runner.run(shell.run)
    return 0
