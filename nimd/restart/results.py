"""Results in a snapshot: those that players have heard, and a failing database has not taken."""

from nimd.core.recorder import Recorder
from nimd.core.result import Result, Unrated
from nimd.games import Reason
from nimd.restart.snapshot import Plain, dump_position, load_position


def dump(result: Result) -> Plain:
    return {
        "id": result.id,
        "opening": dump_position(result.opening),
        "names": result.players,
        "moves": result.moves,
        "started": result.started,
        "ended": result.ended,
        "winner": result.winner,
        "reason": result.reason,
        "unrated": result.unrated,
    }


def load(recorder: Recorder, saved: Plain) -> None:
    """The last process may have stored some after all, and the ledger takes a repeat for one."""
    for one in saved:
        result = Result(
            one["id"],
            load_position(one["opening"]),
            tuple(one["names"]),
            tuple(map(tuple, one["moves"])),
            one["started"],
            one["ended"],
            one["winner"],
            Reason(one["reason"]),
            one["unrated"] and Unrated(one["unrated"]),
        )
        recorder.record(result, lambda: None, more_coming=False)
