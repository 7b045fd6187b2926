"""Each way to install gives a package that works, far from the checkout and with no extra."""

import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.gpu.requirements import program
from tests.robustness.helpers import PATIENCE, ROOT

pytestmark = pytest.mark.packaging

MAIN_JOB = """
import importlib.metadata, json
import numpy as np
import binseg_gpu as bs
from binseg_gpu._backends.cupy.launch import kernel_folder

steps = np.repeat([[0, 5, 1], [3, -2, 4]], [30, 50, 20], axis=1)
paths = bs.binseg_batch(steps + np.random.default_rng(0).normal(0, 0.2, (2, 100)), penalty="auto")
folder = kernel_folder()
print(json.dumps({
    "changes": paths.changepoints().values.tolist(),
    "places": [bs.__file__, str(folder)],
    "kernels": sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.cu*")),
    "installed": sorted(package.name for package in importlib.metadata.distributions()),
}))
"""


def run(*command, folder):
    # Inside a git hook, these variables would point git at the real repository.
    variables = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PYTHONPATH", "GIT_DIR", "GIT_INDEX", "GIT_WORK"))
    }
    done = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env=variables,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def uv(*arguments, folder):
    return run(pytest.importorskip("uv").find_uv_bin(), *arguments, folder=folder)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A copy of the sources as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("project")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    for name in ("binseg_gpu", "kernels"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    return folder


@pytest.fixture(scope="module")
def built(project, tmp_path_factory):
    pytest.importorskip("build")
    pytest.importorskip("uv")
    folder = tmp_path_factory.mktemp("built")
    command = ("build", "--installer", "uv", "--sdist", "--wheel", "--outdir", folder, project)
    run(sys.executable, "-m", *command, folder=folder)
    return folder


@pytest.fixture
def wheel(built):
    return next(built.glob("*.whl"))


@pytest.fixture
def sdist(built):
    return next(built.glob("*.tar.gz"))


@pytest.fixture
def git_url(project):
    git = program("git", "git")
    settings = ("user.name=Test", "user.email=test@example.invalid", "commit.gpgsign=false")
    options = [part for setting in settings for part in ("-c", setting)]
    for step in (("init",), ("add", "."), ("commit", "--no-verify", "-m", "Sources")):
        run(git, *options, *step, folder=project)
    return f"git+{project.as_uri()}"


@pytest.mark.slow_after_first
@pytest.mark.parametrize("source", ["wheel", "sdist", "git_url"])
def test_an_install_runs_the_main_job(source, request, project, tmp_path):
    home = tmp_path / "environment"
    python = home / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    uv("venv", "--python", sys.executable, home, folder=tmp_path)
    uv("pip", "install", "--python", python, request.getfixturevalue(source), folder=tmp_path)

    report = json.loads(run(python, "-I", "-W", "error", "-c", MAIN_JOB, folder=tmp_path))
    assert report["changes"] == [30, 80, 30, 80]
    assert all(place.startswith(str(home.resolve())) for place in report["places"])
    kernels = project / "kernels"
    assert "segments.cu" in report["kernels"]
    assert report["kernels"] == sorted(
        path.relative_to(kernels).as_posix() for path in kernels.rglob("*.*")
    )
    assert report["installed"] == [
        "binseg-gpu",
        "llvmlite",
        "narwhals",
        "numba",
        "numpy",
        "psutil",
        "tqdm",
    ]


#: The llvmlite that goes with each Numba. The last pair is untested, and must not be installed.
LLVMLITE_OF = {"0.62": "0.45", "0.68": "0.50", "0.69": "0.51"}


def newest_allowed(needs, name, versions):
    ranges = [need.specifier for need in needs if need.name == name]
    return max(
        (version for allowed in ranges for version in allowed.filter(versions)), default=None
    )


@pytest.mark.parametrize(
    ("python", "system", "machine", "newest"),
    [
        ("3.11", "linux", "x86_64", "0.68"),
        ("3.15", "linux", "aarch64", "0.68"),
        ("3.13", "darwin", "arm64", "0.68"),
        ("3.13", "darwin", "x86_64", "0.62"),
        ("3.12", "win32", "AMD64", "0.68"),
        ("3.13", "win32", "ARM64", "0.68"),
        ("3.12", "win32", "ARM64", None),
        ("3.14", "darwin", "x86_64", None),
        ("3.16", "linux", "x86_64", None),
        ("3.12", "linux", "ppc64le", None),
        ("3.12", "freebsd14", "amd64", None),
    ],
)
def test_numba_is_required_only_where_it_has_wheels(python, system, machine, newest):
    place = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    needs = [
        need for need in map(Requirement, lines) if need.marker and need.marker.evaluate(place)
    ]
    assert newest_allowed(needs, "numba", LLVMLITE_OF) == newest
    assert newest_allowed(needs, "llvmlite", LLVMLITE_OF.values()) == LLVMLITE_OF.get(newest)


def test_the_numba_extra_has_the_same_ceilings():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    needs = list(map(Requirement, extras["numba"]))
    assert newest_allowed(needs, "numba", LLVMLITE_OF) == "0.68"
    assert newest_allowed(needs, "llvmlite", LLVMLITE_OF.values()) == LLVMLITE_OF["0.68"]
