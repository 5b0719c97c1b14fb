"""Prometheus and Alertmanager on loopback."""

import contextlib
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import requests
import yaml
from deployment import FIRST_PORT, ROOT, Daemon, until

RULES = ROOT / "deploy/prometheus/alerts.yml"
PROMETHEUS = f"127.0.0.1:{FIRST_PORT + 3}"
ALERTMANAGER = f"127.0.0.1:{FIRST_PORT + 4}"


@contextlib.contextmanager
def serve(program: str, address: str, config: Any, folder: Path, *flags: str) -> Iterator[None]:
    (folder / f"{program}.yml").write_text(yaml.dump(config))
    command = [program, f"--web.listen-address={address}", f"--config.file={program}.yml", *flags]
    with subprocess.Popen(command, cwd=folder) as server:
        try:
            until(lambda: requests.get(f"http://{address}/-/ready").ok)
            yield
        finally:
            server.kill()


def run_prometheus(
    folder: Path, daemon: Daemon, token: str | None = None, rules: Path = RULES, alerting: bool = False
) -> contextlib.AbstractContextManager[None]:
    """It has the settings in deploy/, but for the addresses, the token and the pace."""
    config = yaml.safe_load((RULES.parent / "prometheus.yml").read_text())
    config |= {"global": {"scrape_interval": "1s", "evaluation_interval": "1s"}, "rule_files": [str(rules)]}
    config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{daemon.port}"]}]
    if token:
        config["scrape_configs"][0]["authorization"] = {"credentials": token}
    config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [ALERTMANAGER] if alerting else []}]
    # Debian's builds have other default paths.
    return serve("prometheus", PROMETHEUS, config, folder, "--storage.tsdb.path=series")


def run_alertmanager(folder: Path, config: Any) -> contextlib.AbstractContextManager[None]:
    flags = ["--storage.path=notified", "--cluster.listen-address="]
    return serve("prometheus-alertmanager", ALERTMANAGER, config, folder, *flags)
