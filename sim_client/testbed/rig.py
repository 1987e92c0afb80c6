"""The controller, the air and the four programs, each a process, in a folder of their own."""

import json
import os
import selectors
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from random import Random
from typing import Any

from controller.radio.settings import ROLES, AirSettings, Role
from sim_client.service_process import ServiceProcess, inherited_environment


def _udp_socket() -> socket.socket:
    bound = socket.socket(type=socket.SOCK_DGRAM)
    bound.bind(("127.0.0.1", 0))
    return bound


def _relay(routes: dict[socket.socket, int], loss: float, stop: threading.Event) -> None:
    """Passes datagrams on. It loses that share, doubles as many, and garbles as many copies."""
    rng = Random(0)
    with selectors.DefaultSelector() as selector:
        for inlet in routes:
            selector.register(inlet, selectors.EVENT_READ, inlet)
        while not stop.is_set():
            for key, _ in selector.select(0.1):
                datagram = key.data.recv(65_536)
                luck = rng.random()
                copies = [] if luck < loss else [datagram]
                copies += [datagram, datagram[::-1]] if luck > 1 - loss else []
                for copy in copies:
                    key.data.sendto(copy, ("127.0.0.1", routes[key.data]))


class Rig:
    def __init__(self, folder: Path, stack: ExitStack, source: Path, control_loss: float) -> None:
        self.folder = folder
        self._stack = stack
        self._source = source
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.service = self.serve()
        with ExitStack() as probes:
            self._ports = {r: probes.enter_context(_udp_socket()).getsockname()[1] for r in ROLES}
            inlets = {role: stack.enter_context(_udp_socket()) for role in ROLES if control_loss}
        self._relayed = {role: inlet.getsockname()[1] for role, inlet in inlets.items()}
        routes = {inlet: self._ports[r] for r, inlet in inlets.items()}
        stop = threading.Event()
        if routes:
            relay = threading.Thread(target=_relay, args=(routes, control_loss, stop))
            relay.start()
            stack.callback(relay.join)
            stack.callback(stop.set)

    def serve(self, *arguments: str) -> ServiceProcess:
        service = ServiceProcess("--state", f"{self.folder}/state.db", *arguments)
        return self._stack.enter_context(service)

    def configure(
        self,
        air: AirSettings,
        max_pu_loss: float,
        devices: dict[Role, str] | None = None,
        **more: float,
    ) -> None:
        """Each program gets a file of its own, in which the others' addresses are the relay's."""
        for reader in (*ROLES, "air"):
            tables: dict[str, dict[str, Any]] = {"air": air.model_dump(exclude_defaults=True)}
            for role in ROLES:
                port = self._ports[role] if role == reader else (self._ports | self._relayed)[role]
                tables[role] = {way: f"ipc://{self.folder}/{role}.{way}" for way in ("rx", "tx")}
                tables[role] |= {
                    "device": (devices or {}).get(role, "zmq"),
                    "control": f"127.0.0.1:{port}",
                }
            top = {
                "frequency_hz": 2.4e9,
                "controller": self.service.url,
                "max_pu_loss": max_pu_loss,
            }
            text = _toml(top | more) + "".join(
                f"[{name}]\n{_toml(t)}" for name, t in tables.items()
            )
            (self.folder / f"{reader}.toml").write_text(text, "utf-8")

    def start(self, name: str) -> None:
        program = (
            ["sim_client", "air", "--json"] if name == "air" else ["controller", "radio", name]
        )
        env = inherited_environment()
        with (
            (self._source if name == "su-tx" else Path(os.devnull)).open("rb") as given,
            (self.folder / f"{name}.out").open("wb") as out,
            (self.folder / f"{name}.log").open("ab") as log,
        ):
            process = subprocess.Popen(
                [sys.executable, "-m", *program, "--config", self.folder / f"{name}.toml"],
                stdin=given,
                stdout=out,
                stderr=log,
                env=env | {"OPENBLAS_NUM_THREADS": "1"},
            )
        self.processes[name] = process
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)

    def last_words(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text("utf-8").rstrip().rpartition("\n")[2]

    def facts(self) -> dict[str, float]:
        """Stop the air, and take its referee's word."""
        self.processes["air"].terminate()
        self.processes["air"].wait()
        facts: dict[str, float] = json.loads((self.folder / "air.out").read_bytes())
        return facts


def _toml(table: dict[str, Any]) -> str:
    return "".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in table.items()
    )


@contextmanager
def rig_in(folder: Path, source: Path, control_loss: float = 0.0) -> Iterator[Rig]:
    with ExitStack() as stack:
        yield Rig(folder, stack, source, control_loss)
