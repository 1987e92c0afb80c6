"""The radio's end. It needs only the standard library, so GNU Radio's Python can import it."""

from controller.client.client import Client
from controller.client.payloads import PayloadQueue, Reassembler

__all__ = ["Client", "PayloadQueue", "Reassembler"]
