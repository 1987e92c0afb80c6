"""Whose slot it is, and how each of the PU's tries ended: by turns, or by grants."""

from controller.config import LinkConfig
from controller.harq.grants import Grants
from controller.harq.process import Process
from controller.harq.turns import Turns

AnySchedule = Turns | Grants


def new_schedule(config: LinkConfig) -> AnySchedule:
    if config.harq_processes is None:
        return Turns(processes=[Process() for _ in range(config.lanes)])
    return Grants(processes=[Process() for _ in range(config.harq_processes)], lead=config.lanes)
