"""Every kernel under compute-sanitizer's checks of memory and of races."""

import os
import re
import shutil
import subprocess
import sys

from tests.gpu.stages import every_kernel

#: The status that ``.ci/gpu`` reads as neither passed nor failed.
SKIPPED = 77
TOOLS = {
    # Padding keeps an overrun out of the next allocation. CuPy itself raises the errors of the
    # API that matter, and provokes others to learn what the driver can do.
    "memcheck": ["--padding=256", "--report-api-errors=no"],
    "racecheck": [],
}


def find_sanitizer():
    toolkit = os.environ.get("CUDA_PATH", "/usr/local/cuda")
    return shutil.which("compute-sanitizer") or shutil.which(f"{toolkit}/bin/compute-sanitizer")


def is_clean(command):
    lines = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            lines.append(line)
    # The status alone may not tell of a program that was killed, or of a race that is a warning.
    text = "".join(lines)
    has_warnings = re.search(r"SUMMARY.* [1-9]\d* warning", text)
    return process.returncode == 0 and every_kernel.SUCCESS in text and not has_warnings


def main(arguments):
    program = [sys.executable, "-m", every_kernel.__name__, *arguments]
    if "--rehearse" in arguments:
        print("Left out: compute-sanitizer, which needs a GPU. Its program runs alone.", flush=True)
        return 0 if is_clean(program) else 1
    if not (sanitizer := find_sanitizer()):
        print("Left out: memcheck and racecheck, as compute-sanitizer is not installed.")
        return SKIPPED
    ours = [f"--kernel-name=kne={name}" for name in sorted(every_kernel.our_kernels())]
    status = 0
    for tool, flags in TOOLS.items():
        clean = is_clean(
            [sanitizer, f"--tool={tool}", "--error-exitcode=1", *flags, *ours, *program]
        )
        print(f"{tool} {'found nothing' if clean else 'FAILED'}.", flush=True)
        status |= not clean
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
