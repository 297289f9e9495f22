"""`OnlineSSMF`: the online model in scikit-learn's manner, without depending on scikit-learn."""

import operator
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from . import frames, notebook
from .core.arrays import Array, as_block, as_numbers, check_column_order, column_names
from .core.given import known_settings
from .core.inline import Inline
from .core.model import Model
from .core.result import Result
from .core.settings import Settings, Switch, parse_settings
from .errors import InputError, NotReadyError
from .files.atomic import replacing
from .files.spectra import Spectra
from .report.wording import allowances
from .storage.models import read_model, write_model

_TRANSFORM_ROWS = 1024
_PARAMETERS = [name for name in Settings.__struct_fields__ if name != "known_names"]
_values_of = operator.attrgetter(*_PARAMETERS)


class OnlineSSMF:
    """Find K components such that each spectrum is a mixture of them, in one pass over the spectra.

    Time is linear in the spectra and in the bands. The default method's memory is bounded. The result
    depends on the spectra, their order and the settings, and not on how they are sliced into calls. But a read
    that comes within 8 spectra of the last may reuse its result, for as long as the spectra bring nothing new.

    Parameters
    ----------
    n_components : K, from 2 to 32 and at most the number of bands; or "auto".
    method : "adaptive" screens the spectra and refines the simplex; "paper" is the published algorithm.
    solver : the minimum-volume solver: "sisal", or the slower "mvsa" or "mves", which allow no spectrum outside.
    normalize : whether the spectra's brightness or total concentration varies. True divides each by its sum.
    baseline : whether a smooth background varies from spectrum to spectrum.
    counts : whether the noise is that of counting. Each of these three is True, False or "auto".
    known : spectra that are held as the first components, on any scale: an (m, bands) array, a mapping of names to
        spectra, or what `read_spectra` returns. They count in K.
    memory : the components describe about this many of the latest spectra; by default, all of them.
    eps1, eps2 : how far an abundance may fall below zero, and their sum miss one, without a solve.
    eta : a spectrum whose smallest abundance is at most this is near a facet.
    d : such a spectrum is kept unless one near the same facet is closer than this, in abundances.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> spectra = rng.dirichlet([1, 1, 1], 2000) @ rng.random((3, 50))
    >>> model = OnlineSSMF(n_components=3).fit(spectra)
    >>> model.components_.shape, model.transform(spectra[:5]).shape
    ((3, 50), (5, 3))
    """

    def __init__(
        self,
        n_components: int | Literal["auto"] = 3,
        *,
        method: str = "adaptive",
        solver: str = "sisal",
        normalize: Switch = "auto",
        baseline: Switch = "auto",
        counts: Switch = "auto",
        known: Any = None,
        memory: int | None = None,
        eps1: float = 1e-4,
        eps2: float = 1e-4,
        eta: float = 0.03,
        d: float = 0.7,
    ) -> None:
        self.n_components = n_components
        self.method = method
        self.solver = solver
        self.normalize = normalize
        self.baseline = baseline
        self.counts = counts
        self.known = known
        self.memory = memory
        self.eps1 = eps1
        self.eps2 = eps2
        self.eta = eta
        self.d = d

    # Class-level defaults, because scikit-learn wants nothing but parameters set in __init__.
    _inline: Inline | None = None
    _started_with: tuple[Any, ...]  # the parameters, as the very objects that they were
    _axis: Array | None = None
    _axis_unit: str | None = None
    _sklearn_output_config: dict[str, str]  # which `clone` copies

    def fit(self, Y: ArrayLike | Spectra, y: object = None) -> Self:
        """Start afresh with these spectra. `y` is ignored."""
        self._inline = None
        return self.partial_fit(Y)

    def partial_fit(self, Y: ArrayLike | Spectra, y: object = None, *, instrument: str | None = None) -> Self:
        """Take one more spectrum, or a block of them. `y` is ignored.

        Name the `instrument` if there are several, to be warned of a component that only tells them apart.
        """
        block = self._block(Y)
        if self._inline is None:
            self._axis, self._axis_unit = (Y.axis, Y.axis_unit) if isinstance(Y, Spectra) else (None, None)
            model = Model.empty(self._settings(), block.shape[1])
            model.columns = column_names(Y)
            self._inline, self._started_with = Inline(model), _values_of(self)
        elif changed := self._changes_from(self._inline.settings):
            raise InputError(f"this model was started with {'; '.join(changed)}: call fit to start afresh")
        self._inline.add(block, instrument)
        return self

    def transform(self, Y: ArrayLike | Spectra) -> Array:
        """The (n, K) abundances that fit best, non-negative and summing to one; after any repair.

        A spectrum with too many values missing gets NaN.
        """
        kind = vars(self).get("_sklearn_output_config", {}).get("transform")
        found = self._in_slices(Y, Result.transform)
        return cast(Array, frames.as_asked(found, kind=kind, columns=self.get_feature_names_out().tolist(), given=Y))

    def amounts(self, Y: ArrayLike | Spectra) -> Array:
        """The (n, K) amounts that fit best, non-negative and with no sum to one; after any repair.

        An amount of 1 is as much as `components_` shows. An empty spectrum gets zeros, and one with too many
        values missing gets NaN.
        """
        return self._in_slices(Y, Result.amounts)

    def _block(self, Y: ArrayLike | Spectra) -> Array:
        if self._inline and self._inline.columns:
            check_column_order(self._inline.columns, column_names(Y))
        return as_block(Y.values if isinstance(Y, Spectra) else Y, self._inline.bands if self._inline else None)

    def _in_slices(self, Y: ArrayLike | Spectra, unmix: Callable[[Result, Array], Array]) -> Array:
        k, block = self.n_components_, self._block(Y)
        found = np.empty((len(block), k))
        for start in range(0, len(block), _TRANSFORM_ROWS):
            rows = slice(start, start + _TRANSFORM_ROWS)
            found[rows] = unmix(self._current(), block[rows])
        return found

    def fit_transform(self, Y: ArrayLike | Spectra, y: object = None) -> Array:
        return self.fit(Y).transform(Y)

    def inverse_transform(self, A: ArrayLike) -> Array:
        """The (n, bands) spectra that these abundances mix to."""
        components = self.components_
        mixes = np.atleast_2d(as_numbers(A, "abundances"))
        if mixes.ndim != 2 or mixes.shape[1] != len(components):
            raise InputError(f"abundances must have shape (n, {len(components)}), not {mixes.shape}")
        return np.asarray(mixes @ components)

    @property
    def components_(self) -> Array:
        """(K, bands), reflecting every spectrum so far. Raises NotReadyError until there are any."""
        components = self._current().components
        if not len(components):
            raise NotReadyError(f"no components yet: {'; '.join(self.warnings_)}")
        return components.copy()

    @property
    def names_(self) -> list[str]:
        """One for each component: that of a known spectrum, or else empty."""
        return list(self._summary("names"))

    @property
    def n_features_in_(self) -> int:
        return self._started().bands

    @property
    def n_samples_seen_(self) -> int:
        """Rejected spectra included."""
        return self._started().n_seen

    @property
    def n_rejected_(self) -> int:
        return int(self._summary("n_rejected"))

    @property
    def n_relevant_(self) -> int:
        return int(self._summary("n_relevant"))

    @property
    def n_solves_(self) -> int:
        return int(self._summary("n_solves"))

    @property
    def warnings_(self) -> list[str]:
        """What to know before trusting the components, in sentences."""
        return list(self._summary("warnings"))

    @property
    def flags_(self) -> list[str]:
        """The same for programs, as codes."""
        return list(self._summary("flags"))

    @property
    def n_components_(self) -> int:
        return len(self.components_)

    @property
    def refinement_(self) -> str:
        """Which estimator gave the components: "noise-aware", "purest", "curve", "purest-bands", "known" or "none"."""
        return str(self._summary("refinement"))

    @property
    def assumptions_(self) -> dict[str, bool]:
        """Whether each of "normalize", "baseline" and "counts" is in use."""
        return dict(self._summary("assumptions"))

    @property
    def baseline_degree_(self) -> int:
        """Of the polynomial background that is taken out of each spectrum; -1 if there is none."""
        return int(self._summary("baseline_degree"))

    @property
    def uncertainty_(self) -> Array:
        """(K,): the degrees by which each component may be off. NaN under method="paper"."""
        return np.array(self._summary("uncertainty"))

    @property
    def n_empty_(self) -> int:
        """Spectra with nothing in them, where brightness varies. They are not counted as rejected."""
        return int(self._summary("n_empty"))

    @property
    def noise_(self) -> float:
        """The noise's standard deviation in one band, in the components' units."""
        return float(self._summary("noise"))

    @property
    def explained_(self) -> float:
        """The share of the spectra's variance that lies in the plane of the components."""
        return float(self._summary("explained"))

    @property
    def rejected_(self) -> dict[str, int]:
        """Spectra left out, by reason."""
        return dict(self._summary("rejected"))

    @property
    def repaired_(self) -> dict[str, int]:
        """Spectra used after a repair, by reason."""
        return dict(self._summary("repaired"))

    @property
    def n_dead_bands_(self) -> int:
        """Bands that are missing throughout, have never changed, or have got stuck."""
        return int(self._summary("n_dead_bands"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to exactly this path. A loaded model carries on as this one would."""
        model = self._started().model
        with replacing(Path(path)) as file:
            write_model(model, file)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        with open(path, "rb") as file:
            model = read_model(file, os.fspath(path))
        settings = model.settings
        parameters = {name: getattr(settings, name) for name in _PARAMETERS}
        if settings.known is not None and settings.known_names:
            parameters["known"] = dict(zip(settings.known_names, settings.known, strict=True))
        estimator = cls(**parameters)
        estimator._inline, estimator._started_with = Inline(model), _values_of(estimator)
        return estimator

    def _changes_from(self, settings: Settings) -> list[str]:
        if all(map(operator.is_, _values_of(self), self._started_with)):
            return []  # parsing costs as much as checking a spectrum
        return settings.differences(self._settings())

    def _settings(self) -> Settings:
        return parse_settings(**self.get_params() | known_settings(self.known, self._axis))

    def _started(self) -> Inline:
        if self._inline is None:
            raise NotReadyError("this OnlineSSMF has seen no spectra: call fit or partial_fit first")
        return self._inline

    def _summary(self, name: str) -> Any:
        return self._started().field(name)

    def _current(self) -> Result:
        return self._started().result()

    # What scikit-learn's clone, Pipeline and searches ask of an estimator.

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _PARAMETERS}

    def set_params(self, **params: Any) -> Self:
        if unknown := params.keys() - set(_PARAMETERS):
            raise InputError(f"OnlineSSMF has no parameter {', '.join(sorted(unknown))}")
        vars(self).update(params)
        return self

    def get_feature_names_out(self, input_features: object = None) -> Array:
        return np.array([self.names_[i] or f"component_{i + 1}" for i in range(self.n_components_)], dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Have `transform` return a DataFrame of "pandas" or "polars", or an array by "default"."""
        if transform is not None:
            frames.check_kind(transform)
            self._sklearn_output_config = {"transform": transform}
        return self

    @property
    def feature_names_in_(self) -> Array:
        if not (columns := self._started().columns):
            raise NotReadyError("the spectra came without names for their columns")
        return np.array(columns, dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return self._inline is not None

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(None, TargetTags(required=False), TransformerTags(), input_tags=InputTags(allow_nan=True))

    def __repr__(self) -> str:
        defaults = OnlineSSMF().get_params() | {"n_components": None}
        shown = [
            f"{name}={'...' if name == 'known' else repr(value)}"
            for name, value in self.get_params().items()
            if repr(value) != repr(defaults[name])
        ]
        return f"OnlineSSMF({', '.join(shown)})"

    def _repr_html_(self) -> str | None:
        if self._inline is None:
            return None
        return notebook.as_html(
            f"{self!r}: {self.n_samples_seen_:,} spectra; allows for {allowances(self.assumptions_)}",
            self._current().components,
            names=self.names_,
            uncertainty=self.uncertainty_,
            warnings=self.warnings_,
            axis=self._axis,
            axis_unit=self._axis_unit,
        )
