"""Exchanging a folder's earlier results for new ones, so that either all of the files change or none does.

No file system can move several files in one step. So a journal lists the new files, and the earlier ones are only
moved aside. For as long as the journal exists, the exchange can be undone, also by the next run after a power cut.
"""

import json
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from analysis.results.manifest import REPORT


class Swap:
    """`workspace` is a folder inside `folder`, so that moving a file between them is a mere renaming."""

    def __init__(self, folder: Path, workspace: Path) -> None:
        self._folder = folder
        self.new = workspace / "new"
        """Where the new results are built."""
        self._earlier = workspace / "earlier"
        self._journal = workspace / "journal.json"

    def carry_out(self, earlier_names: Sequence[str], new_names: Sequence[str]) -> None:
        """The report leaves first and arrives last, so it never stands beside a part of the results."""
        self._journal.write_text(json.dumps(list(new_names)), encoding="utf-8")
        for name in reversed(_report_last(earlier_names)):
            _move(self._folder / name, self._earlier / name)
        for name in _report_last(new_names):
            _move(self.new / name, self._folder / name)
        self._journal.unlink()
        self._remove_empty_folders(earlier_names)

    def reset(self) -> None:
        """Undo an exchange that was not finished, and remove whatever was built or moved aside."""
        if self._journal.exists():
            self._undo()
        shutil.rmtree(self.new, ignore_errors=True)
        shutil.rmtree(self._earlier, ignore_errors=True)

    def _undo(self) -> None:
        try:
            new_names = json.loads(self._journal.read_text(encoding="utf-8"))
        except ValueError:  # The journal was not written whole, so nothing has moved yet.
            new_names = []
        for name in reversed(_report_last(new_names)):
            if not (self.new / name).exists() and (self._folder / name).exists():
                _move(self._folder / name, self.new / name)
        self._remove_empty_folders(new_names)
        for name in _report_last(files_in(self._earlier)):
            _move(self._earlier / name, self._folder / name)
        self._journal.unlink()

    def _remove_empty_folders(self, names: Sequence[str]) -> None:
        parents = {parent for name in names for parent in Path(name).parents[:-1]}
        for parent in sorted(parents, reverse=True):
            with suppress(OSError):  # It still holds something.
                (self._folder / parent).rmdir()


def files_in(folder: Path) -> list[str]:
    """The name of each file below a folder."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _report_last(names: Sequence[str]) -> list[str]:
    return sorted(names, key=lambda name: name == REPORT)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)
