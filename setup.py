"""Compiles the Cython kernels. All else about the package is in pyproject.toml."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError


class BuildKernels(build_ext):
    """Tries the kernels before it installs them, and leaves them in the source tree as well.

    There `python -m launch` imports the tree and not what was installed from it.
    """

    def run(self) -> None:
        """Compile on all cores, then copy."""
        self.parallel = self.parallel or os.cpu_count()
        super().run()
        if not self.inplace:
            self.copy_extensions_to_source()

    def build_extensions(self) -> None:
        """Some compilers, such as clang 14, take `target_clones` and make code that crashes."""
        super().build_extensions()
        if self._fault() is None:
            return
        self.warn("The kernels do not work. Building them again for one instruction set.")
        self.force = True
        for extension in self.extensions:
            extension.define_macros.append(("TIEFLOW_ONE_TARGET", None))
        super().build_extensions()
        if (fault := self._fault()) is not None:
            raise CompileError(
                f"{fault}\nThe kernels that {self.compiler.compiler_so[0]} built do not work, so "
                "nothing is installed. Try another compiler, such as CC=gcc."
            )

    def _fault(self) -> str | None:
        """What goes wrong when a copy of the sources solves a grid with the new kernels."""
        with tempfile.TemporaryDirectory() as folder:
            for package in ("agents", "common", "coordinator", "launch"):
                shutil.copytree(
                    package, Path(folder, package), ignore=shutil.ignore_patterns("*.so")
                )
            for extension in self.extensions:
                name = self.get_ext_filename(extension.name)
                shutil.copy(Path(self.build_lib, name), Path(folder, name))
            program = (
                f"import runpy, sys; sys.path[:0] = {[folder, *sys.path]!r}; "
                "runpy.run_module('launch.self_check', run_name='__main__')"
            )
            try:
                job = subprocess.run(
                    [sys.executable, "-c", program], capture_output=True, text=True, timeout=120
                )
            except subprocess.TimeoutExpired:
                return "A small solve did not end."
        if job.returncode:
            return f"{job.stderr}A small solve ended with code {job.returncode}."
        return None


PACKAGES = "common", "agents"
#: What Cython would otherwise compile into each kernel. It writes the source itself.
SHARED = "common.sparse._shared"


def extension(name: str, source: str) -> Extension:
    """With floating-point arithmetic that keeps its order."""
    return Extension(
        name,
        [source],
        include_dirs=["common/sparse", "agents/kernels"],
        depends=[str(each) for package in PACKAGES for each in Path(package).rglob("*.h")],
        extra_compile_args=[
            "-O2",
            "-g0",
            "-fno-wrapv",
            "-fno-fast-math",
            "-fno-math-errno",
            "-Wno-psabi",
        ],
    )


kernels = [
    extension(".".join(source.with_suffix("").parts), str(source))
    for package in PACKAGES
    for source in sorted(Path(package).rglob("*.pyx"))
]

setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [extension(SHARED, "common/sparse/_shared.c"), *kernels],
        shared_utility_qualified_name=SHARED,
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
            "cpow": True,
            "auto_pickle": False,
        },
    ),
)
