"""The self-check of CuPy, and of JAX if it sees the GPU."""

import argparse
import sys
from contextlib import nullcontext

import binseg_gpu as bs
from asv_bench.device.timings import why_no_gpu
from tests.gpu.stages.rehearsal import SHORT, rehearsal


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--find", action="store_true", help="only fail unless CuPy has a GPU")
    parser.add_argument("--rehearse", action="store_true")
    options = parser.parse_args()
    with rehearsal(SHORT) if options.rehearse else nullcontext():
        if options.find:
            return why_no_gpu("cupy")
        if reason := why_no_gpu("jax"):
            print(f"Left out: {reason}")
        report = bs.self_check("cupy", *([] if reason else ["jax"]))
    print(report)
    return 0 if report.ok else 1


if __name__ == "__main__":
    sys.exit(main())
