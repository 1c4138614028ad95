"""Builds the compiled core, if it can. All other settings are in pyproject.toml."""

import runpy
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CORE = Path("multistate/kernels/core")
# These follow the user's CFLAGS, and so undo fast-math, which would drop the tests for NaN.
GCC_FLAGS = ["-O3", "-g0", "-fno-fast-math", "-ffp-contract=fast", "-fvisibility=hidden"]


class BuildCore(build_ext):
    def build_extension(self, extension):
        if self.compiler.compiler_type != "msvc":
            extension.extra_compile_args = extension.extra_link_args = GCC_FLAGS
            extension.libraries = ["m"]
        super().build_extension(extension)


core = Extension(
    "multistate.kernels.core._compiled",
    sources=sorted(path.as_posix() for path in CORE.glob("*.c")),
    define_macros=[
        ("SOURCE_CHECKSUM", str(runpy.run_path(str(CORE / "checksum.py"))["source_checksum"]()))
    ],
    py_limited_api=True,
    optional=True,
)

# A new folder each time: from build/, setuptools would ship old binaries and deleted modules.
with TemporaryDirectory() as scratch:
    options = {"build": {"build_base": scratch}}
    if sysconfig.get_config_var("Py_GIL_DISABLED"):  # Free-threaded Python has no limited API.
        setup(options=options)
    else:
        options["bdist_wheel"] = {"py_limited_api": "cp311"}
        setup(ext_modules=[core], cmdclass={"build_ext": BuildCore}, options=options)
