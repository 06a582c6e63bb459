"""Compiles the Cython kernels. All else about the package is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildKernels(build_ext):
    """Leaves the kernels in the source tree as well.

    There `python -m launch` imports the tree and not what was installed from it.
    """

    def run(self) -> None:
        """Compile on all cores, then copy."""
        self.parallel = self.parallel or os.cpu_count()
        super().run()
        if not self.inplace:
            self.copy_extensions_to_source()


kernels = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=["common/sparse"],
        depends=["common/sparse/block.h"],
        extra_compile_args=[
            "-O2",
            "-g0",
            "-fno-wrapv",
            "-fno-fast-math",
            "-fno-math-errno",
            "-Wno-psabi",
        ],
    )
    for package in ("common", "agents")
    for source in sorted(Path(package).rglob("*.pyx"))
]

setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        kernels,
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
