"""A check's result, the table of them, and the refusal to start."""

from dataclasses import dataclass
from typing import Literal

from rich.table import Table
from rich.text import Text

from protocols.errors import OculabError

Status = Literal["ok", "warn", "fail", "stop"]
"""`fail` can be overridden. With `stop` there is nothing to record or no way to read it."""


@dataclass(frozen=True)
class Check:
    name: str
    status: Status
    found: str
    fix: str = ""


def judged(name: str, good: bool, found: str, fix: str, otherwise: Status = "fail") -> Check:
    return Check(name, "ok", found) if good else Check(name, otherwise, found, fix)


def checks_table(checks: list[Check]) -> Table:
    table = Table("Check", "Result", "Found", "Fix")
    styles = {"ok": "green", "warn": "yellow", "fail": "bold red", "stop": "bold red"}
    for check in checks:
        result = Text("FAIL" if check.status in ("fail", "stop") else check.status, styles[check.status])
        table.add_row(check.name, result, Text(check.found), Text(check.fix))
    return table


def require_ready(checks: list[Check], override: bool) -> None:
    failed = [check for check in checks if check.status == "stop" or (check.status == "fail" and not override)]
    if failed:
        lines = "".join(f"\n  {check.name}: {check.found}. {check.fix}" for check in failed)
        hopeless = any(check.status == "stop" for check in failed)
        way_out = "" if hopeless else "\nTo record all the same, add --override-checks; the recording will say so."
        raise OculabError(f"The lab is not ready, and nothing was recorded.{lines}{way_out}")
