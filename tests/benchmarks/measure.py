"""Timing, peak memory, and the wording of a result."""

import subprocess
import sys
import time

import psutil

from tests.support import ROOT


def timed(work):
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def isolated(setup, work):
    """Seconds of `work`, and peak bytes, in a new process."""
    code = f"import time; {setup}; t = time.perf_counter(); {work}; print(time.perf_counter() - t)"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, cwd=ROOT) as process:
        peak, watched = 0, psutil.Process(process.pid)
        while process.poll() is None:
            peak = max(peak, watched.memory_info().rss)
            time.sleep(0.005)
        return float(process.stdout.read().split()[-1]), peak


def against(what, value, baseline, unit):
    return f"{what}: {value:.4g} against {baseline:.4g} {unit}, ratio {value / baseline:.3g}"
