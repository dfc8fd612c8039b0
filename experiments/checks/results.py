"""A check's result, the table of results, and the refusal to start."""

from dataclasses import dataclass
from typing import Literal

from rich.table import Table
from rich.text import Text

from protocols.errors import OculabError

Status = Literal["ok", "warn", "fail", "stop"]
"""`fail` can be overridden. With `stop` there is nothing to record, or no way to read it."""


@dataclass(frozen=True)
class Check:
    """What one check found, and what to do about it."""

    name: str
    status: Status
    found: str
    fix: str = ""


def judged(name: str, good: bool, found: str, fix: str, otherwise: Status = "fail") -> Check:
    """Return a check that is ok if `good` is true. If not, it has the status `otherwise`, and shows the fix."""
    return Check(name, "ok", found) if good else Check(name, otherwise, found, fix)


def checks_table(checks: list[Check]) -> Table:
    """Lay out the results for the terminal."""
    table = Table("Check", "Result", "Found", "Fix")
    styles = {"ok": "green", "warn": "yellow", "fail": "bold red", "stop": "bold red"}
    for check in checks:
        result = Text("FAIL" if check.status in ("fail", "stop") else check.status, styles[check.status])
        table.add_row(check.name, result, Text(check.found), Text(check.fix))
    return table


def require_ready(checks: list[Check], override: bool) -> None:
    """Raise an error that lists the checks which forbid a recording. With `override`, only `stop` does."""
    forbidding = ("stop",) if override else ("stop", "fail")
    failed = [check for check in checks if check.status in forbidding]
    if not failed:
        return
    lines = ["The lab is not ready, and nothing was recorded."]
    lines += [f"  {check.name}: {check.found}. {check.fix}" for check in failed]
    if all(check.status != "stop" for check in failed):
        lines.append("To record all the same, add --override-checks; the recording will say so.")
    raise OculabError("\n".join(lines))
