"""A user's own policy. It says whether to send and at which rate; the guard has the last word."""

import logging
import reprlib
import signal
import traceback
from collections.abc import Callable
from numbers import Real

from controller.core.chain.observation import Wish
from controller.core.settings import MAX_RATE
from controller.core.view import View

log = logging.getLogger("chaindec")


Policy = Callable[[View], float | None]


def wish_for(rate: object) -> Wish:
    """For what a policy returned."""
    if rate is None:
        return "policy"
    if isinstance(rate, bool) or not isinstance(rate, float | Real):
        raise TypeError(f"it returned {reprlib.repr(rate)}, not a rate or None")
    if not 0 < float(rate) <= MAX_RATE:
        raise ValueError(f"it returned {rate}; a rate is above 0 and at most {MAX_RATE:g}")
    return float(rate)


class Adviser:
    """Asks a policy, and keeps its failures from the link. It is never stored."""

    def __init__(self, policy: Policy | None = None) -> None:
        self.policy = policy
        self.failures = 0
        self.is_set_aside = False  # it once took too long
        self.cause = "the link was given no policy" if policy is None else ""  # of the last one

    def passes_on(self, error: BaseException) -> bool:
        """Whether it is meant for the program, and no failure of the policy's."""
        return isinstance(error, KeyboardInterrupt) or is_from_a_signal(error)

    def ask(self, view: View) -> Wish:
        if self.policy is None:
            return "no_policy"
        try:
            return wish_for(self.policy(view))
        except BaseException as error:
            if self.passes_on(error):
                raise
            self.failures += 1
            self.cause = _described(error)
            if self.failures.bit_count() == 1:  # ever more seldom
                log.exception("the policy has failed %d time(s); the SU stays idle", self.failures)
            return "policy_failed"


def is_from_a_signal(error: BaseException) -> bool:
    """A handler that ends the program raises in whatever code was running, such as a policy."""
    stops = (signal.SIGTERM, signal.SIGHUP, signal.SIGINT)
    handlers = [getattr(signal.getsignal(stop), "__code__", None) for stop in stops]
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__))


def _described(error: BaseException) -> str:
    """As text that any encoder takes, even if the error cannot describe itself."""
    text = "".join(traceback.format_exception_only(error)).strip()
    return text[:300].encode("utf-8", "backslashreplace").decode()
