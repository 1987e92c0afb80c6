"""Builds the image without a container registry, on a Debian base made here. Needs root."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from tests.helpers import ROOT, answered_curl_example, free_port

pytestmark = pytest.mark.release
CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"


@pytest.fixture
def buildah(tmp_path):
    yield [
        "buildah",
        "--storage-driver",
        "vfs",
        "--root",
        tmp_path / "store",
        "--runroot",
        tmp_path / "run",
    ]
    shutil.rmtree(tmp_path)  # vfs copies every layer whole


def test_the_image_serves_a_decision_without_root(buildah, tmp_path):
    def output(*arguments):
        return subprocess.check_output([*buildah, *arguments], text=True).strip()

    rootfs = tmp_path / "rootfs"
    debootstrap = [
        "debootstrap",
        "--variant=minbase",
        "--include=python3-venv,libpython3-dev",
        "bookworm",
    ]
    subprocess.run([*debootstrap, rootfs], check=True)
    shutil.copy(CERTIFICATES, rootfs / CERTIFICATES.lstrip("/"))  # trust what this host trusts
    base = output("from", "scratch")
    output("add", base, rootfs, "/")
    output("config", "--env", f"PIP_CERT={CERTIFICATES}", "--env", "PATH=/usr/sbin:/usr/bin", base)
    output("commit", "--rm", base, "base")
    options = ["--isolation", "chroot", "--pull-never", "--format", "docker"]
    output("bud", *options, "--build-arg", "BASE=localhost/base", "--tag", "chaindec", ROOT)

    config = json.loads(output("inspect", "--type", "image", "chaindec"))["Docker"]["config"]
    assert list(config["Volumes"]) == ["/var/lib/chaindec"]
    container, port = output("from", "--pull-never", "chaindec"), free_port()
    run = [*buildah, "run", "--isolation", "chroot", "--env", "CHAINDEC_HOST=127.0.0.1"]
    run += ["--env", f"CHAINDEC_PORT={port}", container]
    health_check = [*run, *config["Healthcheck"]["Test"][1:]]
    assert subprocess.run(health_check).returncode != 0
    assert b"not compiled" not in subprocess.check_output([*run, "chaindec", "--version"])

    announce_pid = ["sh", "-c", 'echo $$; exec "$@"', "sh"]
    with subprocess.Popen([*run, *announce_pid, *config["Cmd"]], stdout=subprocess.PIPE) as server:
        pid = int(server.stdout.readline())
        try:
            assert answered_curl_example(port)["state"] == "known"
            assert subprocess.run(health_check).returncode == 0
            assert Path(f"/proc/{pid}").stat().st_uid == 10001
        finally:
            os.kill(pid, signal.SIGTERM)
    assert server.returncode == 0
