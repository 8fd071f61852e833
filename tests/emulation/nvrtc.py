"""Compiles the kernels with CuPy's own binding of NVRTC, which needs no driver."""

from harken.search.cuda import layout


def compile_for(arch):
    """The binary, and the assembler's report. CuPy adds the same options when it loads a module."""
    from cupy.cuda import nvrtc

    added = ["-ftz=true", "--device-as-default-execution-space", f"-arch=sm_{arch}"]
    program = nvrtc.createProgram(layout.source(), "harken.cu", (), ())
    try:
        nvrtc.compileProgram(program, [*layout.OPTIONS, *added, "--ptxas-options=-v"])
        return nvrtc.getCUBIN(program), nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError:
        raise AssertionError(nvrtc.getProgramLog(program)) from None
    finally:
        nvrtc.destroyProgram(program)
