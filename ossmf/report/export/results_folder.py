"""The folder of results that `ossmf unmix` and `ossmf export` write."""

import json
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ossmf.core.settings.validation import Settings
from ossmf.core.summary import Summary, values_of
from ossmf.core.unmixing.result import Result
from ossmf.errors import InputError
from ossmf.files.atomic_write import replace
from ossmf.files.spectra import Description
from ossmf.report.content.abundance_sample import AbundanceSample
from ossmf.report.content.embedded_spectra import Held
from ossmf.report.content.findings import Findings, Match, Moment
from ossmf.report.content.reference_matching import Reference
from ossmf.report.pages.rendering import report
from ossmf.wire.messages import Logged
from ossmf.wire.run_description import Metadata
from ossmf.wire.update import with_nulls

from . import tables

SUMMARY_VERSION = 1
RAW = ("arrivals.csv", "spectra.npz")
NAMES = (
    "components.csv",
    *(f"{quantity}.{kind}" for quantity in ("abundances", "amounts") for kind in ("csv", "img", "hdr")),
    *RAW,
    "report.html",
    "summary.json",
)


@dataclass(frozen=True)
class Subject:
    """A file or a run, with what was found in it."""

    name: str
    about: Description
    settings: Settings
    result: Result
    history: list[Moment]
    blocks: Iterable[Logged]
    first: int = 0  # the position of the first spectrum in `blocks`
    metadata: Metadata = field(default_factory=dict)
    # A live update may count spectra that its components do not reflect yet.
    history_is_exact: bool = False


@contextmanager
def results_folder(folder: Path, overwrite: bool) -> Iterator[Path]:
    """A place for drafts, which move into `folder` only once all are complete."""

    def check() -> None:
        if not overwrite and (taken := [name for name in _replaced_by(drafts) if (folder / name).exists()]):
            raise InputError(f"{folder} already holds {', '.join(taken)}: choose another --out, or add --overwrite")

    # Not from tempfile, whose folders are private: on Windows the results would stay so after their move.
    drafts = folder / f".draft-{uuid.uuid4().hex[:8]}"
    check()
    created = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        drafts.mkdir()
        yield drafts
        check()
        _move_in(drafts, folder)
    finally:
        shutil.rmtree(drafts, ignore_errors=True)
        if created and not any(folder.iterdir()):
            folder.rmdir()


def _replaced_by(drafts: Path) -> list[str]:
    """Raw data may be the only copy, or the very file that is being unmixed, so only other raw data replaces it."""
    return [name for name in NAMES if name not in RAW or (drafts / name).exists()]


def _move_in(drafts: Path, folder: Path) -> None:
    """All or none, although Windows refuses to move a file that is open, as in a spreadsheet.

    Every earlier result goes, since its map would belong to other components.
    """
    leaving = [
        (folder / name, drafts / f"earlier-{name}") for name in _replaced_by(drafts) if (folder / name).is_file()
    ]
    coming = [(drafts / name, folder / name) for name in NAMES if (drafts / name).exists()]
    with ExitStack() as undo:
        for source, target in leaving + coming:
            try:
                replace(source, target)
            except PermissionError as error:
                raise InputError(
                    f"cannot replace the results in {folder} ({error.strerror}): "
                    f"if a program has {source.name} open, close it; or choose another --out"
                ) from None
            undo.callback(replace, target, source)
        undo.pop_all()


def write_results(
    folder: Path, subject: Subject, reference: Reference | None = None, progress: Callable[[int], None] = lambda _: None
) -> dict[str, Any]:
    """Returns the summary."""
    about, result = subject.about, subject.result
    matches = reference.matches(result.components) if reference else []
    names = _names(result, matches)
    tables.write_components(folder / "components.csv", about, result.components, names)
    spots, held = _write_spectra(folder, subject, names, progress)
    history = [*(moment for moment in subject.history if moment.n_seen < result.summary.n_seen)]
    history.append(Moment(result.summary.n_seen, result.components))
    findings = Findings(
        result=result,
        history=history,
        spots=spots,
        axis=about.axis,
        axis_unit=about.axis_unit,
        coord_names=tuple(about.coord_names),
        matches=matches,
    )
    summary = _summary(subject, findings, names)
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", "ascii")
    (folder / "report.html").write_text(report(findings, summary, held), "utf-8", "replace")
    return summary


def _names(result: Result, matches: list[Match]) -> list[str]:
    names = []
    for i in range(len(result.components)):
        known = "".join(result.summary.names[i : i + 1]) or (matches[i].name if matches else "")
        names.append(f"component_{i + 1} ({known})" if known else f"component_{i + 1}")
    return names


def _write_spectra(
    folder: Path, subject: Subject, names: list[str], progress: Callable[[int], None]
) -> tuple[AbundanceSample, Held]:
    """Each spectrum's abundances, and its amounts where brightness varies. Returns what the report keeps of them."""
    about, result = subject.about, subject.result
    quantities = ["abundances", "amounts"] if result.summary.assumptions["normalize"] else ["abundances"]
    spots, header = AbundanceSample(*result.components.shape), tables.spectra_header(about, names)
    held = Held(bands=result.components.shape[1], n_coords=len(about.coord_names))
    with ExitStack() as stack:
        writers, images = {}, {}
        for quantity in quantities:
            path = folder / f"{quantity}.csv"
            writers[quantity] = stack.enter_context(tables.csv_file(path, header))
            if about.envi is not None and about.grid:
                path.with_suffix(".hdr").write_text(tables.envi_header(about, quantity, names), "utf-8", "replace")
                images[quantity] = stack.enter_context(path.with_suffix(".img").open("wb"))
        for block in subject.blocks:
            first, unmixed = subject.first + spots.count, result.unmix(block.spectra)
            for quantity, writer in writers.items():
                values = getattr(unmixed, quantity)
                writer.writerows(tables.spectra_rows(about, block, first=first, values=values, unmixed=unmixed))
                if images:
                    images[quantity].write(values.astype("<f4").tobytes())
            spots.add(first, block.spectra, block.coords, unmixed)
            held.add(first, block, unmixed.residual)
            progress(spots.count)
    return spots, held


def _summary(subject: Subject, findings: Findings, names: list[str]) -> dict[str, Any]:
    found, spots = values_of(subject.result.summary, Summary), findings.spots
    k, bands = found.pop("components").shape
    del found["band_variances"]
    if spots.count == found["n_seen"]:  # count as abundances.csv does, which judges each spectrum with hindsight
        found |= {"rejected": spots.by_reason(rejected=True), "repaired": spots.by_reason(rejected=False)}
        found |= {"n_rejected": sum(found["rejected"].values()), "n_empty": spots.n_empty}
    residuals = spots.residual[np.isfinite(spots.residual)]
    components: list[dict[str, object]] = [{"name": name} for name in names]
    for component, match in zip(components, findings.matches, strict=False):
        component |= {"reference": match.name, "angle": match.angle}
    return {
        "summary_version": SUMMARY_VERSION,
        "version": version("ossmf"),
        "written": datetime.now().astimezone().isoformat(" ", "seconds"),
        "source": subject.name,
        "format": subject.about.format,
        "metadata": subject.metadata,
        "axis_unit": subject.about.axis_unit,
        "notes": list(subject.about.notes),
        "settings": subject.settings.as_shown(),
        "bands": bands,
        "n_components": k,
        "components": components,
        **{name: with_nulls(value) if isinstance(value, np.ndarray) else value for name, value in found.items()},
        "rms_residual": float(np.sqrt(np.mean(residuals**2))) if len(residuals) else 0.0,
        "recent_movement": findings.recent_movement() if subject.history_is_exact else None,
    }
