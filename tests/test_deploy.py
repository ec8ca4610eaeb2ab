"""All that can be checked of the deployment without a Docker engine or a running systemd."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import urllib.request
from collections import defaultdict
from pathlib import Path

import pytest

from bamstream.settings import GROUPS
from bamstream.settings.load import load
from tests.programs import MODULES, command, free_port, wait_for

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"


def passes(*line):
    if not shutil.which(line[0]):
        pytest.skip(f"{line[0]} is not installed")
    done = subprocess.run(line, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_the_compose_file_fits_its_schema():
    pytest.importorskip("check_jsonschema", reason="check-jsonschema is not installed")
    schema = "--builtin-schema", "vendor.compose-spec"
    passes(sys.executable, "-m", "check_jsonschema", *schema, ROOT / "docker-compose.yml")


@pytest.mark.slow
def test_each_compose_command_runs_on_loopback_and_passes_its_health_check(tmp_path):
    yaml = pytest.importorskip("yaml", reason="PyYAML is not installed")
    pytest.importorskip("bokeh", reason="the views extra is not installed")
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    ports = defaultdict(free_port)
    variables = {"${SPEED:-1}": "200", "${NOTIFY_TO:-}": f"json://127.0.0.1:{free_port()}/"}

    def moved(name, word):
        """With free ports on loopback, and folders for the volumes."""
        word = re.sub(r"0\.0\.0\.0|\b(simulator|processor)(?=:)", "127.0.0.1", word)
        word = re.sub(r"\b\d{4}\b", lambda port: str(ports[port[0]]), word)
        word = word.replace("/data", f"{tmp_path}/{name}").replace("/control/", f"{tmp_path}/")
        return variables.get(word, word)

    def here(name, words):
        """A container's command line and environment."""
        line = [moved(name, word) for word in words]
        given = {k: moved(name, v) for k, v in services[name].get("environment", {}).items()}
        if line[0] in MODULES:
            line = command(*line)
        else:
            line = [sys.executable, *line[1:]] if line[0] == "python" else ["sh", "-c", *line]
        return {"args": line, "env": os.environ | given}

    with contextlib.ExitStack() as stack:
        started = {}
        for name, service in services.items():
            assert (service["restart"], service["read_only"]) == ("unless-stopped", True)
            process = stack.enter_context(
                subprocess.Popen(**here(name, shlex.split(service["command"])))
            )
            stack.callback(process.kill)
            started[name] = process
        # The notifier has no health check: it exits if it fails.
        has_begun = {"test": ["CMD-SHELL", "grep -q '\"begun\": true' /data/notify/*/state.json"]}
        for name, service in services.items():
            check = here(name, service.get("healthcheck", has_begun)["test"][1:])
            wait_for(
                lambda name=name, check=check: (
                    started[name].poll() is not None
                    or subprocess.run(**check, capture_output=True).returncode == 0
                )
            )
            assert started[name].poll() is None, f"{name} has ended"
        with urllib.request.urlopen(f"http://127.0.0.1:{ports['9556']}/metrics") as reply:
            served = reply.read().decode()
    ruled = set(re.findall(r"bamstream_\w+", (DEPLOY / "alerts.yml").read_text()))
    assert ruled <= set(re.findall(r"# TYPE (\w+)", served))


def test_the_systemd_units_verify(tmp_path):
    for unit in DEPLOY.glob("*.service"):
        text = unit.read_text().replace("/opt/bamstream/bin/", f"{sys.executable} -m ")
        (tmp_path / unit.name).write_text(text)
    assert "bamstream" not in passes("systemd-analyze", "verify", *tmp_path.iterdir()).stderr


def test_the_alert_rules_fire_as_intended():
    passes("promtool", "check", "rules", DEPLOY / "alerts.yml")
    passes("promtool", "test", "rules", DEPLOY / "alerts.test.yml")


def test_the_example_settings_load_with_their_comments_enabled(tmp_path):
    text = re.sub(r"^# (\w+ = )", r"\1", (DEPLOY / "bamstream.toml").read_text(), flags=re.M)
    (tmp_path / "all.toml").write_text(text)
    loaded = {
        k: v for group in GROUPS for k, v in vars(load(group, {}, tmp_path / "all.toml")).items()
    }
    assert (loaded["keep_mb"], loaded["data_dir"]) == (100_000, Path("/var/lib/bamstream"))


def test_the_image_copies_only_what_exists_and_is_not_ignored():
    lines = re.findall(r"^COPY (?!--from)(.*) \S+$", (DEPLOY / "Dockerfile").read_text(), re.M)
    for name in " ".join(lines).split():
        assert os.path.lexists(ROOT / name), name
        assert f"!{name}" in (ROOT / ".dockerignore").read_text().split()
