"""Reading a task's file, and telling its author where it went wrong."""

import inspect
import re
import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from experiments.own.api import Task
from experiments.own.stand_in import without_window
from protocols.errors import OculabError, did_you_mean
from protocols.settings import MAX_FILE_BYTES, parse_settings
from protocols.tasks.catalogue import BUILTIN
from protocols.tasks.own import TASK_NAME, OwnProtocol

_DECLARED = tuple(inspect.get_annotations(Task))


def require_task_name(name: str) -> str:
    if not re.fullmatch(TASK_NAME, name) or name.lower() in BUILTIN or name.lower().endswith("-simulated"):
        raise OculabError(
            f"A task cannot be called {name[:60]!r}. Use up to 40 Latin letters, digits, '-' and '_', beginning with a "
            "letter, and not the name of a built-in protocol."
        )
    return name


@contextmanager
def blaming(file: Path) -> Iterator[None]:
    """Turns a mistake into a message with the author's own line."""
    try:
        yield
    except OculabError:
        raise
    except (Exception, SystemExit) as error:  # core.quit() too
        own = [(f.lineno, f.line) for f in traceback.extract_tb(error.__traceback__) if f.filename == str(file)]
        cause = str(error)
        if isinstance(error, SyntaxError) and error.filename == str(file):
            own, cause = [(error.lineno, error.text)], error.msg
        elif isinstance(error, OSError) and not error.filename:  # the disk, not the task
            raise
        place = f"{file}, line {own[-1][0]}:\n    {(own[-1][1] or '').strip()}\n" if own else f"{file}: "
        raise OculabError(f"There is a mistake in {place}{type(error).__name__}: {cause}") from None


def load_task(file: Path, real_window: bool = False) -> type[Task]:
    if not file.is_file() or file.stat().st_size > MAX_FILE_BYTES:
        raise OculabError(
            f"{file} is missing, or over 1 MB. `oculab init DIR --task NAME` writes a task to start from."
        )
    module = sys.modules["_oculab_task"] = types.ModuleType("_oculab_task")
    module.__file__ = str(file)
    if str(file.parent) not in sys.path:  # last, so that a neighbour is found but shadows no library
        sys.path.append(str(file.parent))
    content = file.read_bytes()
    with nullcontext() if real_window else without_window(), blaming(file):
        source = content.decode("utf-16") if content[:2] in (b"\xff\xfe", b"\xfe\xff") else content
        exec(compile(source, str(file), "exec"), vars(module))
    own = [each for each in vars(module).values() if isinstance(each, type) and each.__module__ == module.__name__]
    tasks = [each for each in own if issubclass(each, Task) and not set(each.__subclasses__()) & set(own)]
    if len(tasks) != 1 or tasks[0].run is Task.run:
        raise OculabError(f"{file} must define one subclass of oculab.Task, with a method run(self, stage).")
    return tasks[0]


def _settings(kind: type[Task]) -> dict[str, Any]:
    names = [name for base in reversed(kind.__mro__) for name in inspect.get_annotations(base)]
    return {name: getattr(kind, name) for name in names if name not in _DECLARED and hasattr(kind, name)}


def load_own_protocol(file: Path) -> OwnProtocol:
    name, file = require_task_name(file.stem), file.resolve()
    kind = load_task(file)
    content = {
        "task": name,
        "name": name,
        "settings": _settings(kind),
        **{key: getattr(kind, key) for key in _DECLARED},
    }
    return parse_settings(OwnProtocol, content, file).from_file(file)


def new_task(file: Path, protocol: OwnProtocol, real_window: bool = False) -> Task:
    """With the protocol's settings in place of the file's."""
    kind = load_task(file, real_window)
    defaults = _settings(kind)
    with blaming(file):
        task = kind()
    for name, value in protocol.settings.items():
        if name not in defaults:
            raise OculabError(f"{file} has no setting '{name}'. {did_you_mean(name, defaults)}")
        default = defaults[name]
        if isinstance(default, int | float | str) and isinstance(default, str) != isinstance(value, str):
            raise OculabError(f"The setting {name} must be like {default!r}, but it is {value!r}.")
        if (
            value
            != parse_settings(OwnProtocol, {"task": "t", "events": [], "settings": {name: default}}, file).settings[
                name
            ]
        ):
            setattr(task, name, tuple(value) if isinstance(default, tuple) and isinstance(value, list) else value)
    for name in _DECLARED:
        setattr(task, name, getattr(protocol, name))
    return task
