"""The time allowed for a move.

- The player to move has `seconds`. Refused moves and the opponent's draw offers change nothing.
- When the player to move offers a draw, the opponent has `seconds` to answer.
- The wait for that answer is given back once a move. Otherwise the opponent could win by answering
  slowly, or the mover could stall for ever by asking again.
"""

from collections.abc import Callable

from twisted.internet.interfaces import IDelayedCall

from nimd.runtime.timers import Clock, cancel


class MoveClock:
    def __init__(self, clock: Clock, seconds: float, expire: Callable[[], None]) -> None:
        self._clock = clock
        self._seconds = seconds
        self._expire = expire
        self._timer: IDelayedCall | None = None
        self.next_move()

    @property
    def seconds_left(self) -> float:
        return max(self._due - self._clock.seconds(), 0)

    def next_move(self) -> None:
        self._move_due = self._clock.seconds() + self._seconds
        self._given_back = False
        self._run_until(self._move_due)

    def await_answer(self) -> None:
        self._run_until(self._clock.seconds() + self._seconds)

    def answered(self) -> None:
        if not self._given_back:
            self._given_back = True
            self._move_due += self._seconds - self.seconds_left
        self._run_until(self._move_due)

    def stop(self) -> None:
        cancel(self._timer)

    def _run_until(self, due: float) -> None:
        self.stop()
        self._due: float = due
        self._timer = self._clock.callLater(self.seconds_left, self._expire)
