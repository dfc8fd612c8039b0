"""Sets up .venv if needed, then runs the tests, the benchmarks or any oculab command.

python3 run.py demo | test [PYTEST OPTIONS] | benchmark [NAMES] | COMMAND ...
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile

ROOT = os.path.dirname(os.path.abspath(__file__))
VENV = os.path.join(ROOT, ".venv")
INSIDE = ("Scripts", "python.exe") if os.name == "nt" else ("bin", "python")
PYTHON = os.path.join(VENV, *INSIDE)
VENV_FIX = "On Debian or Ubuntu: sudo apt-get install python3-venv"
# What PsychoPy and TensorFlow run on. 3.11 is preferred, since with 3.12 PsychoPy needs a C compiler on Windows.
FITTING = ("3.11", "3.12")


def step(fix: str, *command: str) -> None:
    if subprocess.call(command, cwd=ROOT):
        sys.exit("Set-up failed. " + fix)


def fitting_python() -> str:
    """This Python if it will do; otherwise one that uv finds on this machine, or fetches."""
    if "%d.%d" % sys.version_info[:2] in FITTING:
        return getattr(sys, "_base_executable", sys.executable)
    fix = "Check the network, or install Python 3.11 yourself and run: python3.11 run.py (on Windows: py -3.11 run.py)"
    with tempfile.TemporaryDirectory() as scratch:
        uv = [shutil.which("uv") or ""]
        if not uv[0]:
            step(VENV_FIX, sys.executable, "-m", "venv", scratch)
            uv = [os.path.join(scratch, *INSIDE), "-m", "uv"]
            step(fix, uv[0], "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "uv")
        found = find_python(uv)
        if not found:
            print("oculab needs Python 3.11, so uv is fetching it.", file=sys.stderr, flush=True)
            step(fix, *uv, "python", "install", FITTING[0])
            found = find_python(uv)
    return found or sys.exit("No Python 3.11 was found. " + fix)


def find_python(uv: "list[str]") -> str:
    for version in FITTING:
        command = [*uv, "python", "find", "--system", "--no-project", version]
        result = subprocess.run(command, capture_output=True, check=False)
        if not result.returncode:
            return os.fsdecode(result.stdout.strip())
    return ""


def set_up() -> None:
    digest = hashlib.sha256(ROOT.encode())
    for name in ("requirements.txt", "pyproject.toml"):
        with open(os.path.join(ROOT, name), "rb") as source:
            digest.update(source.read())
    stamp = os.path.join(VENV, "installed-" + digest.hexdigest()[:16])
    if os.path.exists(stamp) and os.path.exists(PYTHON):
        return
    python = fitting_python()
    print("Setting up .venv. This happens once, and downloads about 1 GB.", file=sys.stderr, flush=True)
    step(VENV_FIX, python, "-m", "venv", VENV)
    fix = "Check the network and the free disk space. On Windows, use Python 3.11: 3.12 needs a C compiler."
    step(fix, PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "uv")
    wanted = ("-r", "requirements.txt", "-e", ".")
    # uv is many times faster, but does not read pip's configuration, which a lab's proxy may need.
    if subprocess.call(
        (PYTHON, "-m", "uv", "pip", "install", "--quiet", "--compile-bytecode", "--python", PYTHON, *wanted), cwd=ROOT
    ):
        step(fix, PYTHON, "-m", "pip", "install", "--quiet", *wanted)
    with open(stamp, "wb"):
        pass


def main() -> int:
    if sys.version_info[:2] < (3, 9):
        sys.exit("run.py needs Python 3.9 or later.")
    set_up()
    arguments = sys.argv[1:]
    modules = {"test": "pytest", "benchmark": "tests.benchmarks"}
    if arguments and arguments[0] in modules:
        process = subprocess.Popen([PYTHON, "-m", modules[arguments[0]], *arguments[1:]], cwd=ROOT)
    else:
        process = subprocess.Popen([PYTHON, "-P", "-m", "oculab", *arguments])
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:  # the child has it too, and is closing its recording
            continue


if __name__ == "__main__":
    sys.exit(main())
