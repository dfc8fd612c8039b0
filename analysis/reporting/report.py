"""The self-contained report of an analysis, and the tables and figures beside it."""

import base64
import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.text import Text

from analysis.reporting.tables import write_tsv
from analysis.results.manifest import REPORT
from analysis.settings import AnalysisSettings
from protocols.version import __version__

_LIBRARIES = ("mne", "numpy", "scipy", "scikit-learn", "statsmodels", "keras", "tensorflow")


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

    def moved_to(self, folder: Path) -> "AnalysisResult":
        """The same result, once its files are in another folder."""
        model = folder / self.model.relative_to(self.folder) if self.model else None
        return replace(self, folder=folder, report=folder / REPORT, model=model)


@dataclass(frozen=True)
class Link:
    text: str
    href: str


class Report:
    """A report in the making. `folder` is the empty one in which a `ResultsFolder` has the results built."""

    def __init__(self, folder: Path, title: str, simulated: bool, inputs: Sequence[Path] = ()) -> None:
        self.folder = folder
        self.title = title
        self.simulated = simulated
        self.warnings: list[str] = []
        self._blocks: list[tuple[str, Any]] = []
        self._files: list[str] = []

    def file(self, name: str) -> Path:
        """Where to write an output."""
        self._files.append(name)
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        return path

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
        for text in figure.findobj(Text):  # A name with dollar signs is a user's text, and no formula.
            text.set_parse_math(False)
        with matplotlib.rc_context({"svg.hashsalt": "oculab", "text.parse_math": False}), warnings.catch_warnings():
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
            settings_origin=settings.origin,
            settings=json.dumps(
                settings.model_dump(mode="json", include={"read", *parts}), indent=1, ensure_ascii=False
            ),
            versions=", ".join([f"oculab {__version__}", *(f"{name} {version(name)}" for name in _LIBRARIES)]),
            files=", ".join(
                [*sorted(name for name in self._files if "/" not in name), "figures/", *["model/"] * bool(model)]
            ),
        )
        report = self.folder / REPORT
        report.write_text(page, encoding="utf-8")
        return AnalysisResult(self.folder, report, verdict, scores, self.warnings, self.simulated, model)


def _cell(value: Any) -> tuple[str, str]:
    if isinstance(value, Link):
        return value.text, value.href
    if pd.isna(value):
        return "–", ""
    return f"{value:.2f}" if isinstance(value, float) else str(value), ""
