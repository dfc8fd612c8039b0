"""Sets up .venv if needed, then runs the tests, the benchmarks or any oculab command.

python3 run.py demo | test [PYTEST OPTIONS] | coverage [PYTEST OPTIONS] | benchmark [NAMES] | COMMAND ...
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile

ROOT = os.path.dirname(os.path.abspath(__file__))
VENV = os.path.join(ROOT, ".venv")
PYTHON_IN_VENV = ("Scripts", "python.exe") if os.name == "nt" else ("bin", "python")
PYTHON = os.path.join(VENV, *PYTHON_IN_VENV)
PIP_INSTALL_UV = ("-m", "pip", "install", "--quiet", "--disable-pip-version-check", "uv")
VENV_FIX = "On Debian or Ubuntu: sudo apt-get install python3-venv"
# PsychoPy and TensorFlow run on these versions. 3.11 is preferred: with 3.12, PsychoPy needs a C compiler on Windows.
FITTING = ("3.11", "3.12")


def step(fix: str, *command: str) -> None:
    """Run one command of the set-up. If it fails, exit with `fix` as the advice."""
    if subprocess.call(command, cwd=ROOT):
        sys.exit("Set-up failed. " + fix)


def fitting_python() -> str:
    """Return this Python if its version fits, or else one that uv finds on this computer or downloads."""
    if "%d.%d" % sys.version_info[:2] in FITTING:
        return getattr(sys, "_base_executable", sys.executable)
    fix = "Check the network, or install Python 3.11 yourself and run: python3.11 run.py (on Windows: py -3.11 run.py)"
    with tempfile.TemporaryDirectory() as scratch:
        installed_uv = shutil.which("uv")
        if installed_uv:
            uv = [installed_uv]
        else:
            step(VENV_FIX, sys.executable, "-m", "venv", scratch)
            scratch_python = os.path.join(scratch, *PYTHON_IN_VENV)
            step(fix, scratch_python, *PIP_INSTALL_UV)
            uv = [scratch_python, "-m", "uv"]
        found = find_python(uv)
        if not found:
            print("oculab needs Python 3.11, so uv is fetching it.", file=sys.stderr, flush=True)
            step(fix, *uv, "python", "install", FITTING[0])
            found = find_python(uv)
    if not found:
        sys.exit("No Python 3.11 was found. " + fix)
    return found


def find_python(uv: "list[str]") -> str:
    """Ask uv for an installed Python of a fitting version. Return its path, or an empty string."""
    for version in FITTING:
        command = [*uv, "python", "find", "--system", "--no-project", version]
        result = subprocess.run(command, capture_output=True, check=False)
        if not result.returncode:
            return os.fsdecode(result.stdout.strip())
    return ""


def set_up() -> None:
    """Create .venv and install into it, unless that was already done for this folder and these requirements."""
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
    step(fix, PYTHON, *PIP_INSTALL_UV)
    wanted = ("-r", "requirements.txt", "-e", ".")
    # uv is many times faster, but does not read pip's configuration, which a lab's proxy may need.
    with_uv = (PYTHON, "-m", "uv", "pip", "install", "--quiet", "--compile-bytecode", "--python", PYTHON, *wanted)
    if subprocess.call(with_uv, cwd=ROOT) != 0:
        step(fix, PYTHON, "-m", "pip", "install", "--quiet", *wanted)
    with open(stamp, "wb"):
        pass


def measure_coverage(pytest_options: "list[str]") -> int:
    """Run the tests, with their child processes, and list the branches that none of them took."""
    coverage = [PYTHON, "-m", "coverage"]
    subprocess.call([*coverage, "erase"], cwd=ROOT)
    status = subprocess.call([*coverage, "run", "-m", "pytest", *pytest_options], cwd=ROOT)
    subprocess.call([*coverage, "combine", "--quiet"], cwd=ROOT)
    subprocess.call([*coverage, "report"], cwd=ROOT)
    return status


def main() -> int:
    if sys.version_info[:2] < (3, 9):
        sys.exit("run.py needs Python 3.9 or later.")
    set_up()
    arguments = sys.argv[1:]
    if arguments[:1] == ["coverage"]:
        return measure_coverage(arguments[1:])
    modules = {"test": "pytest", "benchmark": "tests.benchmarks"}
    if arguments and arguments[0] in modules:
        process = subprocess.Popen([PYTHON, "-m", modules[arguments[0]], *arguments[1:]], cwd=ROOT)
    else:
        process = subprocess.Popen([PYTHON, "-P", "-m", "oculab", *arguments])
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:  # The child has received Ctrl-C too, and is closing its recording.
            continue


if __name__ == "__main__":
    sys.exit(main())
