"""Work that other threads have done between two lines."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any, TypeVar

from sorter.errors import SorterError

Outcome = TypeVar("Outcome")

_PATIENCE_S = 10
_DEFERRAL_S = 1


class Errands:
    """`waiting` is false when there are none, which is all that a line costs."""

    def __init__(self) -> None:
        self.waiting: deque[tuple[Callable[[], Any], Callable[[], bool], float, Future[Any]]] = (
            deque()
        )
        self._closed = False

    def have_done(
        self, work: Callable[[], Outcome], defer_while: Callable[[], bool] = bool
    ) -> Outcome:
        """Wait for `work`, which is put off for up to a second while the moment is bad."""
        done: Future[Outcome] = Future()
        self.waiting.append((work, defer_while, time.monotonic() + _DEFERRAL_S, done))
        if self._closed:
            done.cancel()
        try:
            return done.result(_PATIENCE_S)
        except CancelledError:
            raise SorterError("the line is stopping, so nothing was changed") from None
        except TimeoutError:
            if done.cancel():
                raise SorterError("the line does not respond, so nothing was changed") from None
        return done.result()

    def run(self) -> None:
        """In the sorting thread. One that fails may have done half its work, so the run ends."""
        for _ in range(len(self.waiting)):
            work, defer_while, latest, done = errand = self.waiting.popleft()
            if time.monotonic() < latest and defer_while():
                self.waiting.append(errand)
            elif done.set_running_or_notify_cancel():
                try:
                    done.set_result(work())
                except BaseException as error:
                    done.set_exception(SorterError(f"the line has failed: {error}"))
                    raise

    def close(self) -> None:
        self._closed = True
        while self.waiting:
            self.waiting.popleft()[-1].cancel()
