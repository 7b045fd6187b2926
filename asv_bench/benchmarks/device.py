"""The figures of ``python -m asv_bench.device``."""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import binseg_gpu as bs


class HostShare:
    """The host's share of a call on a GPU, measured on a mock device."""

    params = (["array", "ragged", "full", "device", "device-auto", "device-detect"],)
    param_names = ("work",)
    scale = 1.0

    def setup_cache(self) -> dict[str, dict]:
        if not importlib.util.find_spec("cupy"):
            return {}
        # The package that asv has installed must come before the checkout's.
        folders = Path(bs.__file__).parents[1], Path(__file__).parents[2]
        command = [
            sys.executable,
            "-P",
            "-m",
            "asv_bench.device",
            "--json",
            f"--scale={self.scale}",
        ]
        variables = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, folders))}
        rows = json.loads(subprocess.check_output(command, env=variables))
        return {row["work"]: row for row in rows}

    setup_cache.timeout = 1200

    def setup(self, rows: dict[str, dict], work: str) -> None:
        if not rows:
            raise NotImplementedError("CuPy is not installed.")

    def track_host_passes(self, rows: dict[str, dict], work: str) -> float:
        return rows[work]["host_passes"]

    track_host_passes.unit = "passes of np.cumsum"

    def track_waits_per_chunk(self, rows: dict[str, dict], work: str) -> float:
        return rows[work]["waits"] / rows[work]["chunks"]

    track_waits_per_chunk.unit = "waits"
