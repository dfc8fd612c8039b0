"""Sets up .venv if needed, then runs the tests, the benchmarks or any oculab command.

python3 run.py demo | test [PYTEST OPTIONS] | benchmark [NAMES] | COMMAND ...
"""

import hashlib
import os
import subprocess
import sys

ROOT = os.path.dirname(os.path.abspath(__file__))
VENV = os.path.join(ROOT, ".venv")
PYTHON = os.path.join(VENV, "Scripts", "python.exe") if os.name == "nt" else os.path.join(VENV, "bin", "python")


def step(fix: str, *command: str) -> None:
    if subprocess.call(command, cwd=ROOT):
        sys.exit("Set-up failed. " + fix)


def set_up() -> None:
    digest = hashlib.sha256(ROOT.encode())
    for name in ("requirements.txt", "pyproject.toml"):
        with open(os.path.join(ROOT, name), "rb") as source:
            digest.update(source.read())
    stamp = os.path.join(VENV, "installed-" + digest.hexdigest()[:16])
    if os.path.exists(stamp) and os.path.exists(PYTHON):
        return
    if not (3, 11) <= sys.version_info[:2] <= (3, 12):
        sys.exit(
            "oculab needs Python 3.11 or 3.12, as PsychoPy and TensorFlow do; this is %d.%d. Install Python 3.11, "
            "then run: python3.11 run.py ... (on Windows: py -3.11 run.py ...)" % sys.version_info[:2]
        )
    print("Setting up .venv. This happens once, and downloads about 1 GB.", file=sys.stderr, flush=True)
    step("On Debian or Ubuntu: sudo apt-get install python3-venv", sys.executable, "-m", "venv", VENV)
    fix = (
        "Check the network and the free disk space. On Windows, use Python 3.11: 3.12 needs a C compiler for PsychoPy."
    )
    step(fix, PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "uv")
    wanted = ("-r", "requirements.txt", "-e", ".")
    # uv is many times faster, but does not read pip's configuration, which a lab's proxy may need.
    if subprocess.call((PYTHON, "-m", "uv", "pip", "install", "--quiet", "--python", PYTHON, *wanted), cwd=ROOT):
        step(fix, PYTHON, "-m", "pip", "install", "--quiet", *wanted)
    with open(stamp, "wb"):
        pass


def main() -> int:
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
