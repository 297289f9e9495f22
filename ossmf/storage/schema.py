"""What a saved model or a checkpoint holds, in the newest version of the format.

These records are the format. The model's classes may change freely, as long as `models` still maps them to
these. A change here needs a step in `migrations`. B is the number of bands and K that of components. Arrays are
float64 unless stated, and a position counts usable spectra from 0.
"""

from typing import Any

from msgspec import Struct, field

from ossmf.core.arrays import Array


class Spikes(Struct):
    recent: Array  # (m, 2): the band and height of each


class Counting(Struct):
    forced: bool
    found: bool
    values: Array  # (2, B)
    levels: Array  # (2, B)
    squares: Array  # (2, B)
    gain: float
    base: float
    least: float


class Screen(Struct):
    absent: Array  # (B,) bool
    stuck_at: Array  # (B,), NaN where a band is not stuck
    struck_at: Array  # (B,)
    strikes: Array  # (B,)
    last: Array  # (B,)
    pinned: Array  # (B,) bool
    alive: Array  # (B,) bool
    typical: Array  # (B,)
    variance: Array  # (B,)
    deviation: Array  # (B,)
    span: Array  # (m, B)
    outliers: Array  # (m, B)
    ceiling: float
    largest: float
    climbed: float
    height: float | None
    has_holes: bool
    lessons: int
    spikes: Spikes
    grain: float = 0.0
    counts: Counting | None = None  # None keeps counting off for good
    examined: int = 0


class Screening(Struct):
    screen: Screen | None  # None under the published method
    held: list[Array]  # each (n, B)
    counts: list[int]  # of spectra, by the number of their fault
    sources: list[int] = []  # the number of each held spectrum's instrument; none stands for zeros


class Backlog(Struct):
    count: int
    weight: float
    sums: Array  # (B,)
    cross: Array  # (rank, B)
    total: float


class Subspace(Struct):
    count: int
    weight: float
    mean: Array  # (B,)
    basis: Array  # (rank, B)
    energy: Array  # (rank,)
    total: float
    backlog: Backlog | None = None


class Brightness(Struct):
    normalize: bool
    usual_sum: float


class Preprocessing(Struct):
    cone: bool = False
    degree: int = -1  # of the background; -1 for none
    counts: bool = False


class PoissonScaled(Struct):
    weights: Array  # (B,)
    subspace: Subspace


class Conditioning(Struct):
    preprocessing: Preprocessing = field(name="treatment")
    evened: PoissonScaled | None
    reviewed_at: int
    reviewed_misfit: float


class Frame(Struct):
    origin: Array  # (B,)
    basis: Array  # (K-1, B)
    scale: Array  # (K-1,)
    probes: Array  # (K-1, B)
    size: Array | None = None  # (B,)
    least_size: float = 0.0


class RelevantSet(Struct):
    positions: Array  # (n,) int64
    points: Array  # (n, K)
    stored_positions: Array  # (m,) int64
    spectra: Array  # (m, B), with the rows of `noted` after it
    noted: list[Array] = []


class SolveSchedule(Struct):
    unsolved: int
    due: bool
    framed_at: int
    warming: bool
    warm_until: int


class Simplex(Struct):
    relevant: RelevantSet
    schedule: SolveSchedule
    position: int
    frame: Frame | None
    chosen_in: Frame | None
    vertices: Array | None  # (K, B)
    unmixing: Array | None  # (K, K)
    capped: bool
    n_solves: int
    failure: str | None


class Sample(Struct):
    positions: Array  # (n,) int64
    scales: Array  # (n,)
    origin: Array  # (B,)
    chunks: list[Array]  # float32 offsets from the origin, n rows in all
    sources: Array | None = None  # (n,) int64; None stands for zeros


class RefinementSchedule(Struct):
    refined_at: int
    polished_at: int
    tried_at: int
    paused_at: int
    polish: bool
    shift: float
    outdated: bool
    previewed_at: int = 0
    stale: bool = False


class Refined(Struct):
    components: Array  # (K, B)
    regime: str
    preprocessing: Preprocessing = field(default_factory=Preprocessing, name="treatment")
    uncertainty: Array | None = None  # (K,) degrees
    causes: tuple[str, ...] = ()  # of too great a one, for each component
    misfit: Array | None = None  # (m,) degrees, of each known spectrum; NaN if it is absent
    by_instrument: Array | None = None  # (K,)


class Refinement(Struct):
    sample: Sample | None  # None stands for an empty one
    schedule: RefinementSchedule
    refined: Refined | None
    refined_from: Array | None  # (K, B)
    failure: str | None


class Block(Struct):
    parts: list[Array]  # each (n, B)
    scales: list[Array]  # each (n,)
    sources: list[Array] = []  # each (n,) int64; none stands for zeros


class Forgetting(Struct):
    oldest: int = 0
    missing: int = 0


class Model(Struct):
    settings: dict[str, Any]  # by their public names
    screening: Screening
    brightness: Brightness
    conditioning: Conditioning
    subspace: Subspace
    unexplained: int
    simplex: Simplex
    refinement: Refinement
    block: Block
    shown: Array | None  # (K, B)
    n_seen: int
    checksum: int
    forgetting: Forgetting = field(default_factory=Forgetting)
    instruments: list[str] = []  # the library's names for the sources ...
    columns: list[str] = []  # ... and for the bands


class Intake(Struct):
    """What the log keeps of a finished run's model, to unmix its spectra as that would have.

    Clients of every release read it, so it stays at version 1: fields may be added, with defaults.
    """

    normalize: bool
    screen: Screen | None
