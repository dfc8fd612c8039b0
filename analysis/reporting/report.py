"""The self-contained report of an analysis, and the tables and figures beside it."""

import base64
import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.text import Text

from analysis.reporting.advice import advice_for
from analysis.reporting.tables import write_tsv
from analysis.results.manifest import REPORT
from analysis.settings import AnalysisSettings
from protocols.version import __version__

_LIBRARIES = ("mne", "numpy", "scipy", "scikit-learn", "statsmodels", "keras", "tensorflow")
_SIMULATED_COLOUR = "#6b3fa0"
# A fixed salt and no date make a figure's file the same in every run.
_SVG_STYLE: Any = {"svg.hashsalt": "oculab", "text.parse_math": False}
_NO_METADATA = {"Date": None, "Creator": None, "Type": None, "Format": None}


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
    """A table's cell that leads to another page."""

    text: str
    href: str


@dataclass
class _Section:
    title: str
    is_result: bool = True
    blocks: list[tuple[str, Any]] = field(default_factory=list)


class Report:
    """A report in the making. `folder` is the empty one in which a `ResultsFolder` has the results built."""

    def __init__(self, folder: Path, title: str, simulated: bool) -> None:
        self.folder = folder
        self.title = title
        self.simulated = simulated
        self.warnings: list[str] = []
        self._sections = [_Section("")]
        self._files: list[str] = []

    def file(self, name: str) -> Path:
        """Where to write an output."""
        self._files.append(name)
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        return path

    def heading(self, text: str, *, is_result: bool = True) -> None:
        """Begin a section. Those that hold no results, such as data quality, are shown after all that do."""
        self._sections.append(_Section(text, is_result))

    def text(self, text: str) -> None:
        self._add("text", text)

    @contextmanager
    def folded(self, summary: str) -> Iterator[None]:
        """What is added meanwhile is shown only on a click."""
        self._add("fold", summary)
        yield
        self._add("end", None)

    def table(self, table: pd.DataFrame, caption: str = "") -> None:
        rows = [[_cell(value) for value in row] for row in table.itertuples(index=False)]
        self._add("table", {"columns": list(table.columns), "rows": rows, "caption": caption})

    def save_table(self, table: pd.DataFrame, name: str) -> None:
        write_tsv(table.assign(simulated=self.simulated), self.file(f"{name}.tsv"))

    def figure(self, figure: Figure | None, name: str, caption: str) -> None:
        """Show a figure, and save it in `figures/`. None stands for one that could not be drawn."""
        if figure is None:
            return
        if self.simulated:
            figure.suptitle("SIMULATED", x=0.995, ha="right", fontsize=8, color=_SIMULATED_COLOUR, weight="bold")
        for text in figure.findobj(Text):  # A name with dollar signs is a user's text, and no formula.
            text.set_parse_math(False)
        path = self.file(f"figures/{name}.svg")
        with matplotlib.rc_context(_SVG_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # An ID may be in a script that the font lacks.
            figure.savefig(path, dpi=150, metadata=_NO_METADATA)
        self._add("figure", {"svg": base64.b64encode(path.read_bytes()).decode(), "caption": caption})

    def _add(self, kind: str, content: Any) -> None:
        self._sections[-1].blocks.append((kind, content))

    def finish(
        self,
        verdict: str,
        methods: str,
        scores: pd.DataFrame,
        settings: AnalysisSettings,
        parts: Sequence[str],
        model: Path | None = None,
    ) -> AnalysisResult:
        """Write the scores and the page. `parts` names the tables of the settings that this analysis used."""
        write_tsv(scores, self.file("scores.tsv"))
        explained = [(text, advice_for(text)) for text in self.warnings]
        used_settings = settings.model_dump(mode="json", include={"read", *parts})
        versions = [f"oculab {__version__}", *(f"{name} {version(name)}" for name in _LIBRARIES)]
        files = [*sorted(name for name in self._files if "/" not in name), "figures/"]
        if model:
            files.append(f"{model.name}/")
        template = jinja2.Template(Path(__file__).with_name("report.html").read_text(encoding="utf-8"), autoescape=True)
        page = template.render(
            title=self.title,
            simulated=self.simulated,
            verdict=verdict,
            warnings=explained,
            advice=list(dict.fromkeys(advice for _, advice in explained if advice)),
            sections=sorted(self._sections, key=lambda section: not section.is_result),
            methods=methods,
            seed=settings.seed,
            settings_origin=settings.origin,
            settings=json.dumps(used_settings, indent=1, ensure_ascii=False),
            versions=", ".join(versions),
            files=", ".join(files),
        )
        report = self.folder / REPORT
        report.write_text(page, encoding="utf-8")
        return AnalysisResult(self.folder, report, verdict, scores, self.warnings, self.simulated, model)


def _cell(value: Any) -> tuple[str, str]:
    """A cell's text, and the address that it links to or an empty string."""
    if isinstance(value, Link):
        return value.text, value.href
    if pd.isna(value):
        return "–", ""
    if isinstance(value, float):
        return f"{value:.2f}", ""
    return str(value), ""
