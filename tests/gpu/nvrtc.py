"""Compile as CuPy does, for a named architecture and with no driver."""

from tests.gpu.requirements import lacking, real_cupy

#: What CuPy adds to the options of every raw module.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")


def compile_with_nvrtc(source, options, architecture):
    """Give the log, with the assembler's statistics, and the PTX."""
    nvrtc = real_cupy().cuda.nvrtc
    try:
        program = nvrtc.createProgram(source, "kernels.cu", (), ())
    except (ImportError, OSError, RuntimeError):
        lacking('NVRTC: pip install ".[test-cuda]"')
    options = (*options, *CUPY_OPTIONS, f"-arch={architecture}", "--ptxas-options=-v")
    try:
        nvrtc.compileProgram(program, options)
        return nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode()
    except nvrtc.NVRTCError as error:
        raise AssertionError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)
