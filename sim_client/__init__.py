"""The world around the controller. The names in `__all__`, and `sim_client.env`, are public."""

from typing import TYPE_CHECKING

from sim_client.world.legacy_user import LegacyUser
from sim_client.world.packet import PuPacket

if TYPE_CHECKING:
    from sim_client.study import compare

__all__ = ["LegacyUser", "PuPacket", "compare"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `chaindec-sim` can say which extra is missing.
    if name != "compare":
        raise AttributeError(f"module 'sim_client' has no attribute {name!r}")
    try:
        from sim_client.study import compare
    except ModuleNotFoundError as error:
        advice = "install the sim extra, e.g. pip install '.[sim]'"
        raise ModuleNotFoundError(f"{error.name} is missing: {advice}", name=error.name) from None
    return compare
