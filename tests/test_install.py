"""Each way of installing gives a package that runs the demo outside the checkout."""

import json
import shutil
import subprocess
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Dependencies and the build backend come from this environment, so nothing is downloaded.
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation", "--quiet"]


def run(*words, cwd):
    return subprocess.run(list(map(str, words)), cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_package_runs_the_demo(tmp_path, route):
    source, environment = tmp_path / "source", tmp_path / "environment"
    for name in ("api", "agents", "coordinator", "launch", "shared"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    venv.create(environment, symlinks=True)
    python = environment / "bin" / "python"
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    if route == "wheel":
        run(python, "-m", "pip", "wheel", *OFFLINE, source, cwd=tmp_path)
        (target,) = tmp_path.glob("*.whl")
    else:
        author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
        for words in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "Snapshot"]):
            run("git", *words, cwd=source)
        target = f"git+{source.as_uri()}"
    run(python, "-m", "pip", "install", *OFFLINE, "--ignore-installed", target, cwd=tmp_path)
    shutil.rmtree(source)
    assert run(python, "-c", "import etcnet; print(etcnet.__file__)", cwd=tmp_path).startswith(str(packages))
    summary = json.loads(run(environment / "bin" / "etcnet", "demo", "--json", "--out", "run", cwd=tmp_path))
    assert summary["certified"]
    assert summary["settling_step"] is not None
    assert (tmp_path / "run" / "report.html").exists()
    assert (packages / "etcnet" / "py.typed").exists()
    assert "channel = 2" in run(environment / "bin" / "etcnet", "example", "tclab", cwd=tmp_path)
