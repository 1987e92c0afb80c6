"""The controller as a Python object: the core, behind the checked settings and reports."""

from controller.core.decision import Decision
from controller.core.errors import MalformedError
from controller.core.link import CoreLink
from controller.core.report import SlotReport, slot_report
from controller.core.snapshot import Tree
from controller.policy import Adviser, Policy
from controller.wire.report import Report
from controller.wire.settings import LinkConfig, settings_of


class Link:
    """The controller of one SU pair beside one PU. It does no I/O and reads no clock.

    >>> link = Link(LinkConfig(learner="fixed", nu=1, rate=2))
    >>> decision = link.step(Report(y_p="nack", y_s=3))  # the PU's packet decoded, and will repeat
    >>> decision.a_s, decision.label, decision.state
    (1, 1, 'known')
    >>> link.step(Report(y_p="ack", y_s=4)).decoded
    [1]
    """

    def __init__(self, config: LinkConfig | None = None, policy: Policy | None = None) -> None:
        self._config = config or LinkConfig()
        if policy is not None and self._config.learner != "custom":
            raise MalformedError('a policy needs LinkConfig(learner="custom")')
        # These three are for the service and the simulator, and are no promise to users.
        self.core = CoreLink(settings_of(self._config))
        self.adviser = Adviser(policy)
        self.table: str | None = ""  # of the links file, as last applied; None if that is unknown

    @classmethod
    def resume(cls, config: LinkConfig, stored: Tree, table: str | None = None) -> "Link":
        link = cls.__new__(cls)
        link._config = config
        link.core = CoreLink(settings_of(config), stored)
        link.adviser = Adviser()
        link.table = table
        return link

    @property
    def config(self) -> LinkConfig:
        return self._config

    @property
    def nu(self) -> float:
        return self.core.nu()

    @property
    def r_s(self) -> float:
        """The learner's usual rate for new packets, or the nearest that the radio can send."""
        return self.core.r_s()

    @property
    def pu_loss(self) -> float | None:
        """The share of its bits that the PU has lately lost, or None while that is unknown."""
        return self.core.pu_loss()[0]

    @property
    def pu_loss_error(self) -> float | None:
        """The standard error of `pu_loss`."""
        return self.core.pu_loss()[1]

    def step(self, report: Report | SlotReport) -> Decision:
        """Take the report of slot t, and decide slot t + lanes. A refused report is not applied."""
        if type(report) is not SlotReport:  # pydantic makes isinstance() slow
            report = slot_report(report)
        return self.core.step(report, self.adviser.ask)

    def resync(self, session: int | None = None, last_label: int = 0) -> list[int]:
        """Forget the stored signals and the slot number, and return the labels dropped."""
        return self.core.resync(session, last_label)

    def reconfigure(self, config: LinkConfig) -> None:
        """Change the settings. What was learned stays, unless the learner is another."""
        self.core.reconfigure(settings_of(config))
        self._config = config
