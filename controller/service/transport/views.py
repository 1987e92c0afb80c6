"""What HTTP shows of a link. These are promised to users; the state behind them is not."""

from pydantic import BaseModel, ConfigDict

from controller.core.readings import Overview
from controller.service.registry import Registry
from controller.service.watch.status import status_of
from controller.wire.settings import LinkConfig


class _View(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, from_attributes=True)


class LinkTotals(_View):
    slots: int
    """Slots reported."""
    sent: int
    """Slots in which the SU transmitted."""
    decoded: int
    """Packets decoded."""
    decoded_by_chain: int
    """Those of them that were recovered from stored signals."""
    dropped: int
    """Labels given up."""
    bits: float
    """The sum of the decoded packets' rates. Divided by `slots`, it is the throughput."""
    y_p: dict[str, int]
    """Slots by the PU's feedback."""
    y_s_lost: int
    """Slots whose `y_s` was neither given nor derivable."""
    gaps: int
    """Runs of slots that were never reported."""
    late: int
    """Decisions to send that the radio did not carry out."""
    voided: int
    """Transmissions whose order no longer stood. They count against the budget like any."""
    unordered: int
    """Transmissions that never had an order. Their reports were refused."""
    mispredictions: dict[str, int]
    """Predictions that the receiver's CRC results disproved, by kind."""


class PuTotals(_View):
    tries: int
    acks: int
    packets: int | None
    """Those that were acknowledged or dropped. Null without `arq_deadline`."""
    drops: int | None
    """Packets whose last try brought no ACK. Null without `arq_deadline`."""
    longest_failures: int
    """The longest run of failed tries, with the SU on air or not."""

    @classmethod
    def of(cls, link: Overview) -> "PuTotals":
        counts_drops = link.settings.arq_deadline is not None
        return cls(
            tries=link.pu.tries,
            acks=link.pu.acks,
            packets=link.pu.packets if counts_drops else None,
            drops=link.pu.drops if counts_drops else None,
            longest_failures=link.longest_failures,
        )


class PhoneView(_View):
    """Since the link first heard it."""

    pu_id: int
    tries: int
    acks: int
    drops: int | None
    """Null without `arq_deadline`."""
    longest_failures: int
    pu_loss: float | None
    """Null while too few of its tries were left alone."""
    pu_loss_error: float | None


class LimitView(_View):
    name: str
    """The setting."""
    limit: float | None
    """Null if it is not set."""
    value: float | None
    """The present run of failures under the SU, or the value over the window. Null if nothing
    counts it."""
    forbids: bool
    """Whether it keeps the SU idle now."""
    exceeded: bool
    """Whether the value is beyond the limit."""


class LinkStatus(_View):
    state: str
    """A few words, as on the live page. Later releases may add states."""
    ok: bool
    """False where someone should act."""
    advice: str
    """The cause, and what to do."""


class LinkView(_View):
    name: str
    settings: LinkConfig
    status: LinkStatus
    silenced: bool
    """Whether an operator has silenced the link."""
    nu: float
    r_s: float
    pu_loss: float | None
    """The PU's recent loss, estimated from its ACKs; null while idle slots are too few, and
    without a budget."""
    pu_loss_error: float | None
    """The standard error of that."""
    totals: LinkTotals
    pu: PuTotals
    phones: list[PhoneView]
    """Those that `pu_id` has named, up to 256."""
    limits: list[LimitView]
    warning: str | None = None
    """What was amiss with a request that was carried out all the same."""

    @classmethod
    def of(cls, name: str, registry: Registry) -> "LinkView":
        entry = registry.get(name)
        link = entry.link.core.overview()
        return cls(
            name=name,
            settings=entry.link.config,
            status=LinkStatus.model_validate(status_of(entry, registry, link)),
            silenced=link.silenced,
            nu=link.nu,
            r_s=link.r_s,
            pu_loss=link.pu_loss,
            pu_loss_error=link.pu_loss_error,
            totals=LinkTotals.model_validate(link.totals),
            pu=PuTotals.of(link),
            phones=[PhoneView.model_validate(each) for each in link.phones],
            limits=[LimitView.model_validate(each) for each in link.limits],
        )


class Resynced(_View):
    dropped: list[int]
    """The labels that were still open."""


class Health(_View):
    status: str
    """`ok`, or `storage failing`. Either comes with 200, since a restart would mend nothing."""
    detail: str | None = None
    """The cause of the failure."""


class Problem(_View):
    detail: str
    """The cause. The request changed nothing."""
