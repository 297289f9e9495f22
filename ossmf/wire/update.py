"""What a subscriber receives."""

from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from .. import notebook
from ..core import packing
from ..core.arrays import Array, as_block, check_column_order, column_names
from ..core.settings import Settings
from ..errors import NotReadyError
from .about import Metadata

Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]

FLAGS = (
    "aborted",
    "brightness_varies",
    "expired",
    "instruments_differ",
    "known_absent",
    "known_mismatch",
    "many_rejected",
    "model_failed",
    "relevant_set_capped",
    "set_aside",
    "solve_failed",
    "stalled",
    "too_few_spectra",
    "too_little_variety",
    "uncertain",
    "unexplained_residual",
    "weak_components",
)


class Update(msgspec.Struct, frozen=True, kw_only=True, eq=False):
    """The whole state of one run. Component i stays component i from one update to the next."""

    stream: str
    run: Count  # counts from 1 on each stream
    version: Count = 0  # rises with every update from this broker's log
    time: float = 0.0  # when the broker accepted it, in Unix seconds
    components: Array  # (K, bands); (0, bands) in the final update of a run that never had any
    axis: Array | None = None
    n_seen: Count  # includes n_rejected
    n_rejected: Count
    n_relevant: Count
    n_solves: Count
    final: bool = False
    checksum: Count = 0  # of the spectra that the model has been given; see `checksum`
    refinement: str = "none"  # or "noise-aware", "purest", "curve" or "purest-bands"
    noise: float = 0.0  # its standard deviation in one band
    explained: float = 0.0  # the share of the variance in the plane of the components
    rejected: dict[str, Count] = {}  # by reason
    repaired: dict[str, Count] = {}
    n_dead_bands: Count = 0
    flags: list[str] = []  # what to know before trusting the components, as codes ...
    warnings: list[str] = []  # ... and as sentences
    assumptions: dict[str, bool] = {}  # "normalize", "baseline" and "counts", as in use
    uncertainty: Array = msgspec.field(default_factory=lambda: np.zeros(0))  # (K,) degrees; NaN where unknown
    baseline_degree: int = -1  # of the polynomial that is taken out; -1 for none
    n_empty: Count = 0  # spectra with nothing in them; not among the rejected
    names: list[str] = []  # for each component: that of a known spectrum, or else empty
    metadata: Metadata = {}
    axis_unit: str | None = None
    divided_by_sum: bool = False  # each spectrum is, as under normalize=True
    band_variances: Array | None = None  # (bands,), up to a factor, while counting noise is allowed for
    n_pending: Count = 0  # of n_seen, the latest, which the components and their uncertainty do not reflect yet

    def __post_init__(self) -> None:
        if self.uncertainty.shape != self.components.shape[:1]:  # the first release states none
            msgspec.structs.force_setattr(self, "uncertainty", np.full(len(self.components), np.nan))

    def transform(self, Y: ArrayLike) -> Array:
        """The (n, K) abundances of these spectra under this update, non-negative and summing to one.

        A few missing values are bridged, and a spectrum with more gets NaN. Spikes are not repaired.
        """
        from ..core.mixture import Mixture

        if not len(self.components):
            raise NotReadyError(f"this update has no components: {'; '.join(self.warnings)}")
        if self.axis is not None:
            check_column_order([str(value) for value in self.axis.tolist()], column_names(Y))
        mixture = Mixture.of(
            self.components,
            assumptions=self.assumptions,
            degree=self.baseline_degree,
            divided_by_sum=self.divided_by_sum,
            variances=self.band_variances,
        )
        return mixture.of_unscreened(as_block(Y, self.components.shape[1]), divide_by_sum=self.divided_by_sum)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts."""
        plain: dict[str, Any] = packing.split(self, np.ndarray.tolist)
        return plain | {"uncertainty": with_nulls(self.uncertainty)}

    def _repr_html_(self) -> str:
        state = "final" if self.final else "so far"
        title = f"{self.stream}, run {self.run}: {self.n_seen:,} spectra, {state}"
        return notebook.as_html(
            title,
            self.components,
            names=self.names,
            uncertainty=self.uncertainty,
            warnings=self.warnings,
            axis=self.axis,
            axis_unit=self.axis_unit,
        )


def with_nulls(values: Array) -> list[float | None]:
    """JSON has no NaN."""
    return [float(value) if np.isfinite(value) else None for value in values]


def with_assumptions(update: Update, settings: Settings) -> Update:
    """An update of the first release states no assumptions, and could make only one."""
    if update.assumptions:
        return update
    assumptions = {"normalize": settings.normalize is True, "baseline": False, "counts": False}
    return msgspec.structs.replace(update, assumptions=assumptions, divided_by_sum=settings.normalize is True)


def checksum(spectra: Array, first: int = 0, earlier: int = 0) -> int:
    """Each spectrum's values, read as unsigned integers and summed, times its number from 1; all modulo 2^53."""
    sums = np.ascontiguousarray(spectra).view(f"<u{spectra.itemsize}").sum(axis=1, dtype=np.uint64)
    return (earlier + int(sums @ np.arange(first + 1, first + 1 + len(sums), dtype=np.uint64))) % 2**53
