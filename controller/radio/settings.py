"""radio.toml: one file for all four programs, and for the virtual air."""

import json
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from controller.core.errors import MalformedError
from controller.modem import RATES
from controller.wire.parsing import parse
from controller.wire.toml_file import read_toml

Role = Literal["su-tx", "su-rx", "pu-tx", "pu-rx"]
ROLES: tuple[Role, ...] = ("su-tx", "su-rx", "pu-tx", "pu-rx")
PU_TRIES = 4


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Station(_Table):
    device: str
    control: str  # where it listens for UDP
    rx: str | None = None  # ZeroMQ: the address that it connects to
    tx: str | None = None  # and the one that it binds
    rx_gain_db: float | None = None
    tx_gain_db: float | None = None
    rx_antenna: str | None = None
    tx_antenna: str | None = None
    stream_args: dict[str, str] = {}  # SoapySDR's, on top of those that suit the driver
    tx_advance: Annotated[float, Field(ge=-500, le=500)] = 0.0  # samples: the device's own latency

    @field_validator("stream_args", mode="before")
    @classmethod
    def _as_text(cls, given: object) -> object:
        """A table, or "key=value,key=value" as in `device`."""
        if isinstance(given, str):
            pairs = [part.partition("=") for part in given.split(",") if part.strip()]
            if not all(equals for _, equals, _ in pairs):
                raise ValueError('give them as "spp=512" or { spp = 512 }')
            return {key.strip(): value.strip() for key, _, value in pairs}
        if isinstance(given, dict):
            return {k: v if isinstance(v, str) else json.dumps(v) for k, v in given.items()}
        return given

    @model_validator(mode="after")
    def _check(self) -> "Station":
        if self.device != "zmq" and "=" not in self.device:
            raise ValueError('device is "zmq", or SoapySDR\'s arguments such as "driver=uhd"')
        if not re.fullmatch(r"[\w.-]+:\d{1,5}", self.control):
            raise ValueError('control is a host and a port, such as "127.0.0.1:7001"')
        if self.device == "zmq" and self.rx is None:
            raise ValueError("the device zmq needs rx, which is also its clock")
        if not 0 < self.control_address[1] < 65_536:
            raise ValueError("the port in control must be from 1 to 65535")
        return self

    @property
    def control_address(self) -> tuple[str, int]:
        host, _, port = self.control.rpartition(":")
        return host, int(port)


class AirSettings(_Table):
    distance: Annotated[float, Field(ge=0, le=1000)] = 2.0
    ppm: Annotated[float, Field(ge=0, le=100)] = 2.0
    doppler_hz: Annotated[float, Field(ge=0, le=20)] = 1.0
    leakage_db: Annotated[float, Field(ge=0, le=60)] = 50.0  # of su-tx into itself, over the PU
    seed: Annotated[int, Field(ge=0)] = 0


class Settings(_Table):
    frequency_hz: Annotated[float, Field(ge=1e6, le=1e11)]  # no default: it needs a licence
    sample_rate: Annotated[float, Field(ge=1e4, le=1e8)] = 250e3
    lanes: Annotated[int, Field(ge=8, le=64)] = 8
    pu_rate: float = 2.5
    controller: Annotated[str, Field(pattern=r"^http://")] = "http://127.0.0.1:8000"
    link: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")] = "default"
    max_pu_loss: Annotated[float, Field(ge=0, le=1)] | None = None  # if absent, the link's stays
    patience_s: Annotated[float, Field(ge=1, le=86_400)] = 60.0  # for a peer that has vanished
    su_tx: Station = Field(alias="su-tx")
    su_rx: Station = Field(alias="su-rx")
    pu_tx: Station = Field(alias="pu-tx")
    pu_rx: Station = Field(alias="pu-rx")
    air: AirSettings = AirSettings()

    @field_validator("pu_rate")
    @classmethod
    def _check_rate(cls, rate: float) -> float:
        if rate not in RATES:
            raise ValueError("must be one of 0.25, 0.5, … 4.5")
        return rate

    def station(self, role: Role) -> Station:
        station: Station = getattr(self, role.replace("-", "_"))
        return station


def read_settings(path: Path) -> Settings:
    document = read_toml(path)
    try:
        return parse(Settings, json.dumps(document, default=str).encode())
    except MalformedError as error:
        raise MalformedError(f"{path}: {error}") from None
