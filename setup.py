"""Build the Cython modules of src/hessdamp/_native. The rest of the package is declared in pyproject.toml.

A module's first line may be a comment such as `# build: avx2, exact`, with these traits:

    avx2   On x86-64, build it a second time for AVX2 and FMA. `_native/__init__.py` picks at run time.
    exact  Keep its arithmetic as written. In the other modules the compiler may reorder sums.
    scalar Do not vectorise it. Vector stores stall a recurrence that reads them back one entry further on.

HESSDAMP_CHECKS=bounds builds with Cython's bounds checks, and HESSDAMP_CHECKS=address with AddressSanitizer.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, CompileError, ExecError, PlatformError

PACKAGE = "hessdamp._native"
SOURCES = Path("src/hessdamp/_native")
SHARED = "_memoryviews"  # Cython's support code, which would otherwise be compiled into every module.
CHECKS = os.environ.get("HESSDAMP_CHECKS", "")
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
ZIG = "ziglang>=0.13"

# The first group is a module whose declarations are used, and the second a file that is included.
USES = re.compile(r'^\s*(?:from \.(\w+) cimport|(?:#?\s*include|cdef extern from) "(.+?)")', re.MULTILINE)

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKS == "bounds",
    "initializedcheck": CHECKS == "bounds",
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
    "show_performance_hints": False,
}

# No flag here assumes that NaN and infinity are absent. MSVC's /fp:fast does, so it is not used.
GCC_FLAGS = {
    "all": ["-O3", "-g0", "-fno-wrapv", "-fno-math-errno", "-fno-trapping-math", "-Wno-unused-function"],
    "exact": ["-ffp-contract=off"],
    "reordered": ["-ffp-contract=fast", "-fassociative-math", "-fno-signed-zeros", "-freciprocal-math"],
    "avx2": ["-mavx2", "-mfma"],
    "scalar": ["-fno-tree-vectorize", "-fno-tree-slp-vectorize"],
}
MSVC_FLAGS = {"all": ["/O2", "/fp:precise", "/utf-8"], "avx2": ["/arch:AVX2"]}
# GCC vectorises a loop only if a few tests at run time show its arrays to be disjoint. A stencil needs more.
GCC_ALONE = ["--param=vect-max-version-for-alias-checks=100"]
SANITIZER = ["-fsanitize=address", "-fno-omit-frame-pointer", "-g1"] if CHECKS == "address" else []
# Checked loops are not vectorised anyway, and take long to optimise.
CHECKED = ["-O1", *SANITIZER] if CHECKS else []


class Module(Extension):
    def __init__(self, stem: str, folder: str = "") -> None:
        self.stem = stem
        self.pyx = SOURCES / f"{stem}.pyx"
        self.is_avx2 = folder == "avx2"
        super().__init__(".".join(filter(None, [PACKAGE, folder, stem])), sources=[])

    def traits(self) -> list[str]:
        found = self.stem != SHARED and re.match("# build: (.*)", self.pyx.read_text("utf-8"))
        return found[1].split(", ") if found else []

    def flags(self, table: dict[str, list[str]]) -> list[str]:
        traits = self.traits()
        groups = ["all", "exact" if "exact" in traits else "reordered"]
        groups += ["avx2"] * self.is_avx2 + ["scalar"] * ("scalar" in traits)
        return [flag for group in groups for flag in table.get(group, [])]

    def last_edit(self) -> float:
        """When it, a file of ours that it uses, or Cython was last changed."""
        used = [] if self.stem == SHARED else [self.pyx, *SOURCES.glob(f"{self.stem}.pxd")]
        for path in used:
            if not path.exists():
                return float("inf")  # So that Cython reports it.
            names = {name or f"{stem}.pxd" for stem, name in USES.findall(path.read_text("utf-8"))}
            found = {SOURCES / name for name in names} - set(used)
            used += [file for file in found if file.suffix != ".h" or file.exists()]  # Not the system's.
        return max(map(os.path.getmtime, [*used, "setup.py", find_spec("Cython").origin]))


def modules() -> list[Module]:
    """The longest first, so that the cores finish together."""
    files = sorted(SOURCES.glob("*.pyx"), key=lambda path: -path.stat().st_size)
    is_x86_64 = sysconfig.get_platform().endswith(("x86_64", "amd64"))
    found = []
    for module in [Module(SHARED), *(Module(path.stem) for path in files)]:
        found.append(module)
        if is_x86_64 and "avx2" in module.traits():
            found.append(Module(module.stem, "avx2"))
    return found


@cache
def has_compiler() -> bool:
    """Whether the system's C compiler works. It may be there only as a stub, or without the C library."""
    from distutils.ccompiler import new_compiler  # Importing setuptools provides these.
    from distutils.sysconfig import customize_compiler

    with tempfile.TemporaryDirectory() as folder:
        probe = Path(folder, "probe.c")
        probe.write_text("#include <math.h>\nint probe;\n")
        try:
            compiler = new_compiler()
            customize_compiler(compiler)
            compiler.compile([str(probe)], output_dir=folder)
        except (CCompilerError, ExecError, PlatformError, OSError):
            return False
    return True


def requirements() -> list[str]:
    """All that the build needs. The Makefile installs these."""
    declared = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["build-system"]["requires"]
    return declared if has_compiler() else [*declared, ZIG]


def check_headers() -> None:
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        version = sysconfig.get_python_version()
        sys.exit(
            "hessdamp is compiled as it is installed, which needs Python's header files. Install the package "
            f"python{version}-dev (Debian, Ubuntu) or python{version}-devel (Fedora, Red Hat), and try again."
        )


def cython(options: list[str]) -> None:
    if subprocess.run([sys.executable, "-m", "cython", *options]).returncode:
        raise CompileError("Cython failed")


class Build(build_ext):
    def run(self) -> None:
        check_headers()
        started, every = time.time(), self.extensions
        if self.inplace:
            (SOURCES / "avx2").mkdir(exist_ok=True)
        self.remove_orphans()
        # A wheel is built afresh, since what lies in build/ may come from another compiler.
        if (self.inplace or CHECKS) and not self.force:
            self.extensions = [module for module in every if self.is_stale(module)]
        self.force = True
        super().run()
        for module in self.extensions:
            os.utime(self.target(module), (started, started))  # So that an edit made meanwhile is newer.
        self.extensions = every

    def target(self, module: Module) -> Path:
        return Path(self.get_ext_fullpath(module.name)).absolute()

    def is_stale(self, module: Module) -> bool:
        built = self.target(module)
        return not built.exists() or built.stat().st_mtime < module.last_edit()

    def remove_orphans(self) -> None:
        """Builds of modules that are gone, or no longer built for AVX2, would still be imported."""
        wanted = {self.target(module) for module in self.extensions}
        folder = self.target(Module(SHARED)).parent
        for path in set(folder.rglob("*" + sysconfig.get_config_var("EXT_SUFFIX"))) - wanted:
            path.unlink()

    def build_extensions(self) -> None:
        Path(self.build_temp).mkdir(parents=True, exist_ok=True)
        with ThreadPoolExecutor(CORES) as pool:
            list(pool.map(cython, self.translations()))
            for module in self.extensions:
                module.sources = [self.own_copy(module)]
            list(pool.map(self.build_extension if has_compiler() else self.build_with_zig, self.extensions))

    def translations(self) -> list[list[str]]:
        """Cython's options, for one process a core. It is slow to start, and not safe under threads."""
        files = list(dict.fromkeys(str(module.pyx) for module in self.extensions if module.stem != SHARED))
        directives = ",".join(f"{name}={value}" for name, value in DIRECTIVES.items())
        options = [f"--shared={PACKAGE}.{SHARED}", "-X", directives, "-o", self.build_temp]
        calls = [options + files[core::CORES] for core in range(min(CORES, len(files)))]
        if any(module.stem == SHARED for module in self.extensions):
            calls.append([f"--generate-shared={Path(self.build_temp, SHARED)}.c"])
        return calls

    def own_copy(self, module: Module) -> str:
        """Two builds of one C file would write the same object file."""
        copy = Path(self.build_temp, f"{module.name}.c")
        return str(shutil.copyfile(Path(self.build_temp, f"{module.stem}.c"), copy))

    def build_extension(self, module: Module) -> None:
        if self.compiler.compiler_type == "msvc":
            flags = module.flags(MSVC_FLAGS)
        else:
            flags = module.flags(GCC_FLAGS) + CHECKED + (GCC_ALONE if self.is_gcc() else [])
        module.extra_compile_args = flags
        module.extra_link_args = SANITIZER
        module.include_dirs = [str(SOURCES)]
        super().build_extension(module)

    def is_gcc(self) -> bool:
        command = [*self.compiler.compiler_so, "--version"]
        return "Free Software Foundation" in subprocess.run(command, capture_output=True, text=True).stdout

    def build_with_zig(self, module: Module) -> None:
        """Zig's Clang, from PyPI. Without -mcpu it would build for this machine's processor alone."""
        target = self.target(module)
        target.parent.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-m", "ziglang", "cc", "-shared", "-s", "-mcpu=baseline", "-DNDEBUG"]
        command += [f"-I{folder}" for folder in [SOURCES, *self.include_dirs]]
        command += [*module.flags(GCC_FLAGS), *module.sources, "-o", str(target)]
        if sys.platform == "win32":
            command += [f"-L{folder}" for folder in self.library_dirs]
            command.append(f"-lpython{sys.version_info.major}{sys.version_info.minor}")
        elif sys.platform == "darwin":
            command += ["-undefined", "dynamic_lookup"]
        subprocess.run(command, check=True)


if __name__ == "__main__":
    setup(
        ext_modules=modules(),
        cmdclass={"build_ext": Build},
        setup_requires=[] if has_compiler() or find_spec("ziglang") else [ZIG],
    )
