"""A link on a running service, with the same `step` as one in process."""

import json
import os
from typing import Any
from urllib.parse import quote

import httpx

from controller import ConflictError, ControllerError, Decision, LinkConfig
from controller.core.report import SlotReport


class RemoteLink:
    """Waits for every answer. A radio cannot, and uses `controller.client` instead."""

    def __init__(self, url: str, name: str) -> None:
        if not url.startswith(("http://", "https://")):
            raise ControllerError("--url takes an address such as http://127.0.0.1:8000")
        token = os.environ.get("CHAINDEC_TOKEN", "").strip()
        headers = {"content-type": "application/json"}
        headers |= {"authorization": f"Bearer {token}"} if token else {}
        # A sidecar is never behind the proxy that the environment may name.
        self._http = httpx.Client(headers=headers, timeout=10, trust_env=False)
        self._url = f"{url.rstrip('/')}/v1/links/{quote(name, safe='')}"

    def start_afresh(self, config: LinkConfig) -> None:
        if (self._request("GET", "", tolerate=404) or {}).get("silenced"):
            raise ControllerError(f"{self._url} is silenced, and replacing it would lift that")
        self._request("DELETE", "", tolerate=404)
        self._request("PUT", "", config.model_dump_json())

    def step(self, report: SlotReport) -> Decision:
        reply = self._request("POST", "/slots", json.dumps(report.given()))
        return Decision(**reply)

    def resync(self) -> None:
        self._request("POST", "/resync")

    def view(self) -> Any:
        return self._request("GET", "")

    def close(self) -> None:
        self._http.close()

    def _request(self, method: str, path: str, body: str = "", tolerate: int = 0) -> Any:
        try:
            response = self._http.request(method, self._url + path, content=body)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise ControllerError(
                f"no answer from {self._url} ({error}); is `chaindec serve` running?"
            ) from None
        if response.status_code in (204, tolerate):
            return None
        if response.is_success:
            return response.json()
        kind = ConflictError if response.status_code == 409 else ControllerError
        raise kind(f"{self._url} answered {response.status_code}: {response.text[:300]}")
