"""What can be checked of deploy/ with no container engine or cluster."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import yaml
from deployment import BINARY, ROOT, Daemon

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
IMAGE_SETTINGS = dict(re.findall(r"^(?:ENV| +) (REGULARS_\w+)=(\S+)", (DEPLOY / "Dockerfile").read_text(), re.M))


def in_image(folder: Path, command: list[str], settings: dict[str, str]) -> subprocess.CompletedProcess[bytes]:
    """Runs a command with the image's settings, and `folder` for its working folder."""
    settings = {name: it.replace("/var/lib/regulars", str(folder)) for name, it in (IMAGE_SETTINGS | settings).items()}
    path = f"{BINARY.parent}:{os.environ['PATH']}"
    return subprocess.run(command, cwd=folder, env=settings | {"PATH": path}, capture_output=True, check=False)


def test_the_manifests_fit_their_schemas() -> None:
    subprocess.run(["check-jsonschema", "--builtin-schema=vendor.compose-spec", DEPLOY / "compose.yaml"], check=True)
    subprocess.run(["kubernetes-validate", "--strict", DEPLOY / "kubernetes.yaml"], check=True)
    mounts = [mount.split(":")[0] for service in COMPOSE.values() for mount in service.get("volumes", [])]
    assert all((DEPLOY / mount).exists() for mount in mounts if mount.startswith("."))


def test_systemd_accepts_the_unit(tmp_path: Path) -> None:
    unit = tmp_path / "regulars.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/usr/local/bin/regulars", shlex.quote(str(BINARY))))
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True, check=True)
    assert unit.name not in verdict.stderr


def test_the_daemon_accepts_the_settings_of_each_manifest(brokers: str, tmp_path: Path) -> None:
    (tmp_path / "data").mkdir()
    assert in_image(tmp_path, COMPOSE["city"]["entrypoint"], {}).returncode == 0
    pod = next(yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text()))["spec"]["template"]["spec"]
    of_pod = {it["name"]: it.get("value", f"secret-{it['name']}") for it in pod["containers"][0]["env"]}
    check = ["regulars", "check", f"--brokers={brokers}"]
    for settings in [COMPOSE["regulars"]["environment"], of_pod]:
        outcome = in_image(tmp_path, check, settings)
        assert outcome.returncode == 0, outcome
    assert b"--allow-unauthenticated" in in_image(tmp_path, check, {}).stdout


def test_the_compose_health_check_tells_ready_from_absent(daemon: Daemon) -> None:
    def passes(port: int) -> bool:
        command = [word.replace("8080", str(port)) for word in COMPOSE["regulars"]["healthcheck"]["test"][1:]]
        return subprocess.run(command, check=False).returncode == 0

    assert passes(daemon.port)
    daemon.stop()
    assert not passes(daemon.port)
