"""How XLA compiles in the tests, where most programs take far longer to compile than to run."""

from importlib import metadata


def hasty_flags():
    """With these it compiles three times as fast, but may round otherwise than for a user."""
    flags = "--xla_backend_optimization_level=0"
    try:
        release = tuple(map(int, metadata.version("jaxlib").split(".")[:2]))
    except metadata.PackageNotFoundError:
        return ""
    # XLA ends the process at a flag that it does not know, and a later release may drop this one.
    return f"{flags} --xla_cpu_use_fusion_emitters=false" if release <= (0, 10) else flags
