"""The parts of the build that pyproject.toml cannot state."""

import os
import platform
import runpy
import shutil
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

NATIVE = Path("torchchan/_kernels/native")
native = runpy.run_path(str(NATIVE / "build.py"))
COMMON_FLAGS = ["-std=c++17", "-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-fno-strict-aliasing"]


class BuildKernels(build_ext):
    """Builds plain shared libraries, which need neither Python's headers nor PyTorch's."""

    def get_ext_filename(self, fullname: str) -> str:
        *package, instructions = fullname.split(".")
        return os.path.join(*package, native["library_name"](instructions))

    def get_export_symbols(self, ext: Extension) -> list[str]:
        return []

    def build_extensions(self) -> None:
        self.parallel = None  # They share one source, and so the name of its object file.
        super().build_extensions()


class WithReadyMade(build_py):
    """Copies the top-level YAML folders into the package, where torchchan/config/ready.py finds them."""

    def run(self) -> None:
        super().run()
        if self.editable_mode:  # A checkout uses them where they are.
            return
        packed = Path(self.build_lib, "torchchan", "config", "ready-made")
        shutil.rmtree(packed, ignore_errors=True)
        for folder in ("layers", "datasets", "configs"):
            shutil.copytree(folder, packed / folder)


def kernels() -> list[Extension]:
    """One library per instruction set. Each is optional: without a compiler, torchchan runs in pure PyTorch."""
    if os.name != "posix":
        return []
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    return [
        Extension(
            f"torchchan._kernels.native.{instructions}",
            [str(NATIVE / "kernels.cpp")],
            depends=[str(path) for path in native["sources"]()],
            define_macros=[("SOURCE_CHECKSUM", f"{native['checksum']()}u")],
            extra_compile_args=[*COMMON_FLAGS, "-fvisibility=hidden", "-Wno-psabi", "-pthread", *flags],
            extra_link_args=["-pthread"],
            libraries=["dl"] if platform.system() == "Linux" else [],
            language="c++",
            optional=True,
        )
        for instructions, flags in native["FLAGS"].items()
        if is_x86 or not flags
    ]


setup(ext_modules=kernels(), cmdclass={"build_ext": BuildKernels, "build_py": WithReadyMade})
