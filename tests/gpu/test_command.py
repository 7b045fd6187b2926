"""The command for a machine with a GPU: its stages, and its verdict."""

import sys
from unittest import mock

import pytest

import binseg_gpu as bs
from binseg_gpu._self_check import Outcome, SelfCheck
from tests.gpu import stand_in
from tests.gpu.commands import ROOT, run
from tests.gpu.stages import check, every_kernel, sanitizer
from tests.gpu.stages.rehearsal import rehearsal

COMMAND = ROOT / ".ci" / "gpu"
STAGES = ["check", "timings", "tests", "sanitizer"]


def script(path, body):
    path.write_text(f"#!/bin/bash\n{body}\n")
    path.chmod(0o755)
    return str(path)


@pytest.fixture
def command(tmp_path):
    """Run it with a script for Python, which runs `action` if its arguments end in `ending`."""

    def start(*arguments, ending="nothing", action="exit 1", **variables):
        body = f'echo "ran $*"\nif [[ "$*" == *{ending} ]]; then {action}; fi'
        python = script(tmp_path / "python", body)
        return run(COMMAND, *arguments, PYTHON=python, OUT=str(tmp_path / "out"), **variables)

    return start


def test_it_fails_at_once_without_a_gpu(tmp_path):
    done = run(COMMAND, PYTHON=sys.executable, CUDA_VISIBLE_DEVICES="", OUT=str(tmp_path))
    assert (done.returncode, done.stdout) == (1, "Verdict: FAILED (no GPU).\n")
    assert 'backend="cupy"' in done.stderr


@pytest.mark.parametrize(
    ("ending", "verdict"),
    [
        ("nothing", "passed (check timings tests sanitizer)"),
        ("check", "FAILED (check)"),
        ("timings.json", "FAILED (timings)"),
        ("tests.xml", "FAILED (tests)"),
        ("sanitizer", "FAILED (sanitizer)"),
    ],
)
def test_a_failing_stage_costs_no_other(command, tmp_path, ending, verdict):
    done = command(ending=ending)
    assert done.returncode == (ending != "nothing")
    assert done.stdout.endswith(f"\nVerdict: {verdict}.\n")
    assert done.stdout.endswith((tmp_path / "out" / "verdict.txt").read_text())
    assert all((tmp_path / "out" / f"{stage}.log").read_text() for stage in STAGES)


def test_a_stage_that_is_left_out_has_not_passed(command):
    done = command("sanitizer", ending="sanitizer", action="echo 'Left out: it'; exit 77")
    assert done.stdout.endswith(" s\n  left out: it\nVerdict: none, as nothing ran.\n")
    assert "pytest" not in done.stdout


def test_a_stage_that_hangs_is_stopped(command):
    done = command("check", "tests", ending="check", action="exec sleep 60", STAGE_SECONDS="2")
    assert "check: FAILED (out of time" in done.stdout
    assert "tests: passed" in done.stdout


def test_an_unknown_stage_is_refused(command):
    done = command("timing")
    assert (done.returncode, done.stdout) == (2, "")


def test_a_rehearsal_gives_no_verdict(command, tmp_path):
    done = command("--rehearse")
    assert "Verdict" not in done.stdout
    assert done.stdout.endswith("No GPU was used, so this is no verdict.\n")
    assert all(line.endswith("--rehearse") for line in done.stdout.split("\n") if "ran " in line)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["rehearsal"]


@pytest.mark.parametrize("status", ["passed", "failed"])
@pytest.mark.parametrize("absence", [None, "jax sees no GPU."])
def test_the_check_takes_jax_if_it_has_the_gpu(monkeypatch, capsys, absence, status):
    self_check = mock.Mock(return_value=SelfCheck("", {"cupy": Outcome(status, "")}))
    monkeypatch.setattr(bs, "self_check", self_check)
    monkeypatch.setattr(check, "why_no_gpu", lambda library: absence)
    monkeypatch.setattr(sys, "argv", ["check"])
    assert check.main() == (status == "failed")
    assert self_check.call_args.args == (("cupy",) if absence else ("cupy", "jax"))
    assert ("Left out: jax" in capsys.readouterr().out) == bool(absence)


@pytest.mark.parametrize(
    ("racecheck", "status"),
    [
        ("echo $ok; echo 'RACECHECK SUMMARY: 0 hazards displayed (0 errors, 0 warnings)'", 0),
        ("echo $ok; echo 'RACECHECK SUMMARY: 1 hazard displayed (0 errors, 1 warning)'", 1),
        ("echo $ok; exit 1", 1),
        ("echo 'Target application terminated'", 1),
    ],
)
def test_the_sanitizer_must_see_every_kernel_and_no_fault(
    monkeypatch, tmp_path, capsys, racecheck, status
):
    body = f"""ok='{every_kernel.SUCCESS}'; echo "$@"
        if [[ $1 == --tool=memcheck ]]; then echo $ok; else {racecheck}; fi"""
    script(tmp_path / "compute-sanitizer", body)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert sanitizer.main([]) == status
    printed = capsys.readouterr().out
    assert "memcheck found nothing" in printed
    assert printed.count("--error-exitcode=1") == printed.count("=kne=grow_paths ") == 2


def test_a_missing_sanitizer_is_named(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CUDA_PATH", str(tmp_path))
    assert sanitizer.main([]) == 77
    assert capsys.readouterr().out.startswith("Left out: ")


def test_a_kernel_that_is_never_launched_fails_the_sanitizers_program(monkeypatch, capsys):
    def launch_few(_):
        bs.binseg([0.0, 1.0], backend="cupy")
        return SelfCheck("", {})

    monkeypatch.setattr(bs, "self_check", launch_few)
    with rehearsal(stand_in.SMALL_BLOCKS):
        sys.modules["cupy"].cuda.set_allocator = set_allocator = mock.Mock()
        assert every_kernel.launch_all() == 1
    set_allocator.assert_called_once_with(None)
    launched, missed = (set(line.split()) for line in capsys.readouterr().out.splitlines()[-2:])
    assert "search_seeded" in missed - launched
    assert launched & every_kernel.our_kernels()
