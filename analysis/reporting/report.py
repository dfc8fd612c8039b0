"""An analysis's output folder, and the self-contained report in it."""

import base64
import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from analysis.reporting.tables import write_tsv
from analysis.settings import AnalysisSettings
from protocols.errors import OculabError
from protocols.version import __version__

_LIBRARIES = ("mne", "numpy", "scipy", "scikit-learn", "statsmodels", "keras", "tensorflow")
_MANIFEST = ".written"


@dataclass(frozen=True)
class AnalysisResult:
    """What every analysis returns."""

    folder: Path
    report: Path
    verdict: str
    scores: pd.DataFrame
    warnings: list[str]
    simulated: bool
    model: Path | None = None
    """The fitted model's folder, if there is one."""


@dataclass(frozen=True)
class Link:
    text: str
    href: str


class Report:
    def __init__(self, folder: Path, title: str, simulated: bool, inputs: Sequence[Path] = ()) -> None:
        self.folder, self.simulated, self.title = folder, simulated, title
        self.warnings: list[str] = []
        self._inputs = {path.resolve() for path in inputs}
        self._blocks: list[tuple[str, Any]] = []
        self._files: list[str] = []
        try:
            (folder / "figures").mkdir(parents=True, exist_ok=True)
            (folder / "report.html").unlink(missing_ok=True)  # a run that fails must not leave the old verdict
        except OSError as error:
            raise OculabError(
                f"Cannot write to {folder}: {error.strerror}. Choose another folder with --out."
            ) from None

    def file(self, name: str) -> Path:
        """Where to write an output."""
        if (self.folder / name).resolve() in self._inputs:
            raise OculabError(f"The output {self.folder / name} would overwrite the input. Choose another --out.")
        self._files.append(name)
        return self.folder / name

    def heading(self, text: str) -> None:
        self._blocks.append(("heading", text))

    def text(self, text: str) -> None:
        self._blocks.append(("text", text))

    @contextmanager
    def folded(self, summary: str) -> Iterator[None]:
        """What is added meanwhile shows on a click."""
        self._blocks.append(("fold", summary))
        yield
        self._blocks.append(("end", None))

    def table(self, table: pd.DataFrame, caption: str = "") -> None:
        rows = [[_cell(value) for value in row] for row in table.itertuples(index=False)]
        self._blocks.append(("table", {"columns": list(table.columns), "rows": rows, "caption": caption}))

    def save_table(self, table: pd.DataFrame, name: str) -> None:
        write_tsv(table.assign(simulated=self.simulated), self.file(f"{name}.tsv"))

    def figure(self, figure: Figure | None, name: str, caption: str) -> None:
        if figure is None:
            return
        if self.simulated:
            figure.suptitle("SIMULATED", x=0.995, ha="right", fontsize=8, color="#6b3fa0", weight="bold")
        path = self.file(f"figures/{name}.svg")
        with matplotlib.rc_context({"svg.hashsalt": "oculab"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # an ID in a script that the plot's font lacks
            figure.savefig(path, dpi=150, metadata={"Date": None, "Creator": None, "Type": None, "Format": None})
        self._blocks.append(("figure", {"svg": base64.b64encode(path.read_bytes()).decode(), "caption": caption}))

    def finish(
        self,
        verdict: str,
        methods: str,
        scores: pd.DataFrame,
        settings: AnalysisSettings,
        parts: Sequence[str],
        model: Path | None = None,
    ) -> AnalysisResult:
        """`parts` names the tables of the settings that this analysis used."""
        write_tsv(scores, self.file("scores.tsv"))
        template = jinja2.Template(Path(__file__).with_name("report.html").read_text(encoding="utf-8"), autoescape=True)
        page = template.render(
            title=self.title,
            simulated=self.simulated,
            verdict=verdict,
            warnings=self.warnings,
            blocks=self._blocks,
            methods=methods,
            seed=settings.seed,
            settings=json.dumps(
                settings.model_dump(mode="json", include={"read", *parts}), indent=1, ensure_ascii=False
            ),
            versions=", ".join([f"oculab {__version__}", *(f"{name} {version(name)}" for name in _LIBRARIES)]),
            files=", ".join(
                [*sorted(name for name in self._files if "/" not in name), "figures/", *["model/"] * bool(model)]
            ),
        )
        self._remove_stale()
        (report := self.folder / "report.html").write_text(page, encoding="utf-8")
        return AnalysisResult(self.folder, report, verdict, scores, self.warnings, self.simulated, model)

    def _remove_stale(self) -> None:
        """What an earlier run wrote here and this one did not would pass for a current result."""
        manifest = self.folder / _MANIFEST
        earlier = manifest.read_text(encoding="utf-8").split("\n") if manifest.is_file() else []
        for name in set(earlier) - set(self._files):
            path = (self.folder / name).resolve()
            if path.is_file() and self.folder.resolve() in path.parents and path not in self._inputs:
                path.unlink()
        manifest.write_text("\n".join(self._files), encoding="utf-8")


def _cell(value: Any) -> tuple[str, str]:
    if isinstance(value, Link):
        return value.text, value.href
    if pd.isna(value):
        return "–", ""
    return f"{value:.2f}" if isinstance(value, float) else str(value), ""
