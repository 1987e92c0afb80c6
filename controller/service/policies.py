"""Runs users' policies on the server's one thread, so that none can hold it for long."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

from controller.core.chain.observation import Wish
from controller.core.errors import MalformedError
from controller.core.view import View
from controller.loading import PolicyFactory
from controller.policy import Adviser

ANSWER_S = 2.0
FACTORY_S = 30.0  # it may have a model to load
_TICKS = 4  # in the time allowed, so that a process that was frozen has lost only one

Result = TypeVar("Result")

log = logging.getLogger("chaindec")


class Overdue(BaseException):
    """It is no Exception, so that the usual handlers let it pass."""


class _Watchdog:
    """It counts ticks and processor time. The wall clock would blame a policy for a freeze."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._started = time.thread_time()
        self._ticks = 0
        self.has_raised = False

    def call(self, work: Callable[[], Result]) -> Result:
        return work()

    def tick(self, frame: FrameType | None) -> None:
        """The first Overdue is an ordinary exception, so `finally` blocks run and locks are freed.

        Code that is still there a tick later meets it again on its next line, even in a handler.
        """
        self._ticks += 1
        if self._ticks < _TICKS and time.thread_time() - self._started < self._seconds:
            return
        callers = []
        while frame is not None and frame.f_code is not self.call.__code__:
            callers.append(frame)
            frame = frame.f_back
        if frame is None:  # the call has returned meanwhile
            return
        if self.has_raised:
            for each in callers:
                each.f_trace = _raise_overdue
            sys.settrace(lambda *_: None)
        self.has_raised = True
        raise Overdue


def _raise_overdue(frame: FrameType, event: str, argument: object) -> Any:
    if event == "line":
        raise Overdue
    return _raise_overdue


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """Raise Overdue in `work` if it takes longer. Only the main thread can be interrupted."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    tracer = sys.gettrace()
    watchdog = _Watchdog(seconds)
    signal.signal(signal.SIGALRM, lambda _, frame: watchdog.tick(frame))
    signal.setitimer(signal.ITIMER_REAL, seconds / _TICKS, seconds / _TICKS)
    try:
        result = watchdog.call(work)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0.0)
        sys.settrace(tracer)
    if watchdog.has_raised:  # and it was caught
        raise Overdue
    return result


class ServedAdviser(Adviser):
    """The server takes Ctrl-C as a signal, so a KeyboardInterrupt can only be the policy's."""

    def __init__(self, link: str, make_policy: PolicyFactory | None) -> None:
        super().__init__()
        self._link = link
        try:
            if make_policy is None:
                raise MalformedError("the server was started without --policy")
            self.policy = within(FACTORY_S, make_policy)
        except Overdue:
            self.cause = f"the policy's factory did not return within {FACTORY_S:g} s"
        except BaseException as error:
            self.cause = str(error) if isinstance(error, MalformedError) else repr(error)
        if self.policy is None:
            log.error("link %s has no policy, and stays idle: %s", link, self.cause)

    def passes_on(self, error: BaseException) -> bool:
        return isinstance(error, Overdue)

    def ask(self, view: View) -> Wish:
        if self.is_set_aside:
            return "policy_failed"
        try:
            return within(ANSWER_S, lambda: Adviser.ask(self, view))
        except Overdue:
            name = getattr(self.policy, "__qualname__", type(self.policy).__name__)
            self.is_set_aside = True
            self.failures += 1
            self.cause = f"the policy {name} did not answer within {ANSWER_S:g} s"
            log.exception("link %s stays idle from now on: %s", self._link, self.cause)
            return "policy_failed"
