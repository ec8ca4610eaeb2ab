"""The hint for a missing extra suits the way that bamstream was installed."""

import shlex
import sys
import tomllib
from pathlib import Path

import pytest

from bamstream.storage import extras

ROOT = Path(__file__).parents[2]
DECLARED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A copy in an environment, as a wheel, a folder or a URL leaves it."""
    record = tmp_path / "my tools" / "site-packages" / "bamstream-9.dist-info"
    record.mkdir(parents=True)
    lines = ["Metadata-Version: 2.4", "Name: bamstream", "Version: 9", "Requires-Dist: numpy>=2"]
    for extra, packages in DECLARED.items():
        lines += [f"Requires-Dist: {package}; extra == '{extra}'" for package in packages]
    (record / "METADATA").write_text("\n".join(lines))
    monkeypatch.syspath_prepend(record.parent)
    monkeypatch.setattr(extras, "_CLONE", record.parent)
    monkeypatch.setattr(extras, "find_spec", lambda name: True)
    monkeypatch.setattr(sys, "prefix", str(record.parents[1]))
    return record.parents[1]


def test_a_clone_is_installed_again_with_the_extra():
    words = shlex.split(extras.install_command("views"))
    assert words[words.index("-e") + 1] == f"{ROOT}[views]"


@pytest.mark.parametrize("extra", ["files", "views", "notify"])
def test_an_installed_copy_names_the_packages_and_not_itself(installed, extra):
    words = shlex.split(extras.install_command(extra))
    assert words == [sys.executable, "-m", "pip", "install", *DECLARED[extra]]


def test_pipx_installs_into_its_own_environment(installed):
    (installed / "pipx_metadata.json").touch()
    words = shlex.split(extras.install_command("notify"))
    assert words == ["pipx", "runpip", "my tools", "install", *DECLARED["notify"]]


def test_an_environment_without_pip_uses_uv_or_gets_pip(installed, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    monkeypatch.setenv("PATH", str(installed))
    assert "-m ensurepip && " in extras.install_command("notify")
    (installed / "uv").touch(0o755)
    words = shlex.split(extras.install_command("notify"))
    assert words == ["uv", "pip", "install", *DECLARED["notify"], "--python", sys.executable]
