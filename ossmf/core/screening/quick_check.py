"""Single out, at a microsecond a spectrum, those that are worth a closer look."""

import numpy as np

from ossmf.core.arrays import Array
from ossmf.core.kernels.jit import inner_kernel, kernel, read_only

from .faults import LARGEST_VALUE, NO_DATA_VALUES, ODDS_AT_THE_CEILING
from .noise import THRESHOLD, Noise
from .spikes import prominence

SUSPECT = 1
FROZEN = 2  # a band is far off, at the same value as in the spectrum before
EMPTY = 3  # all zero

LARGEST_ROUGH = 1e5  # a spectrum's length in deviations, up to which float32 is right to a hundredth of the threshold

_NO_DATA = np.array(NO_DATA_VALUES)


def triage(
    spectra: Array,
    last: Array,
    span: Array,
    typical: Array,
    noise: Noise,
    pinned: int,
    step: float,
    most_spread: float,
    most_size: float,
    shapes: bool,
) -> Array:
    """0, SUSPECT, FROZEN or EMPTY for each. `last` came before these; without `shapes`, theirs are not judged.

    `step` is as for `saturated`, and `most_spread` comes from `darkness`.
    """
    return _triage(
        read_only(spectra),
        last=last,
        span=span,
        usual=typical,
        floor=noise.floor,
        gain=noise.gain,
        base=noise.base,
        threshold=THRESHOLD if shapes else np.inf,
        prominence=prominence(len(last)),
        most_ties=max(pinned, 2),
        least_top=THRESHOLD * step,
        step=step,
        odds=ODDS_AT_THE_CEILING,
        most_spread=most_spread if shapes else 0.0,
        most_size=most_size,
        no_data=_NO_DATA,
        largest=LARGEST_VALUE,
    )


@kernel
def _triage(
    spectra: Array,
    last: Array,
    span: Array,
    usual: Array,
    floor: Array,
    gain: float,
    base: float,
    threshold: float,
    prominence: float,
    most_ties: int,
    least_top: float,
    step: float,
    odds: float,
    most_spread: float,
    most_size: float,
    no_data: Array,
    largest: float,
) -> Array:
    n, bands = spectra.shape
    result, residual = np.zeros(n, np.uint8), np.empty(bands)
    shape, weights = usual - usual.mean(), 1 / np.sqrt(floor)
    shape_size, unit = np.sqrt((shape * shape).sum()), 1 / floor.max()
    # A first look is in float32, whose span fits in the processor's nearest cache, and in units of the least noise.
    rough, rough_span, scale = np.empty(bands, np.float32), span.astype(np.float32), weights.max()
    near = (0.99 * threshold * scale / weights).astype(np.float32)
    for j in range(n):
        spectrum, before = spectra[j], spectra[j - 1] if j else last
        first, lowest = spectrum[0], no_data[0]
        total = squares = likeness = typical = left = 0.0
        level = low = far = sharp = ties = frozen = gaps = 0
        for b in range(bands):
            rise = spectrum[b] - first  # which keeps the digits of a small signal on a large offset
            total += rise
            squares += rise * rise
            likeness += rise * shape[b]
            low += spectrum[b] <= lowest
            rough[b] = spectrum[b] * scale
        if squares == 0 and first == 0 and not spectrum.any():
            result[j] = EMPTY
            continue
        mean, following = total / bands + first, spectrum[1:]
        variance = max(squares / bands - (total / bands) ** 2, 0.0)
        size = np.sqrt(bands * (variance + mean * mean))
        faint = abs(likeness) < max(5.5 * np.sqrt(variance), 0.01 * shape_size) * shape_size
        is_plain = not faint and size * scale < LARGEST_ROUGH
        if is_plain:
            _remove_span(rough, rough_span)
            for b in range(bands):
                far += abs(rough[b]) > near[b]
        if far or not is_plain:  # only then can a band be sharp or frozen, or the spectrum shapeless
            for b in range(bands):
                residual[b] = spectrum[b]
            _remove_span(residual, span)
            if gain:
                _weigh(weights, spectrum, residual, floor, gain, base, unit)
            for b in range(bands):
                left += residual[b] * residual[b]
                residual[b] = abs(residual[b]) * weights[b]
                typical += residual[b]
            limit = max(threshold, prominence * 1.25 * typical / bands)
            for b in range(bands):
                sharp += residual[b] > limit
                frozen += (spectrum[b] == before[b]) & (residual[b] > threshold)
        for b in range(bands - 1):
            level += (spectrum[b] == following[b]) & (spectrum[b] >= mean)
        is_flat = False
        if level:  # only then can the top be flat
            top, deep, flat = spectrum.max(), 0, 0
            for b in range(bands):
                ties += spectrum[b] == top
                deep += spectrum[b] < top - least_top
            for b in range(bands - 1):
                flat += (spectrum[b] == top) & (following[b] == top)
            is_flat = deep > 0 and flat > 0 and ties > most_ties
            if is_flat and flat <= 2:  # which a few counts do by chance
                is_flat = top - spectrum.min() > step * odds ** (2 / (ties - 1))
        for m in range(len(no_data) if low else 0):
            for b in range(bands):
                gaps += spectrum[b] == no_data[m]
        shapeless = faint and left > 0.2 * bands * variance and variance < most_spread**2
        if frozen:
            result[j] = FROZEN
        elif gaps or sharp or shapeless or is_flat or variance == 0 or not 1 / largest < size < min(most_size, largest):
            result[j] = SUSPECT
    return result


@inner_kernel
def _weigh(
    weights: Array, spectrum: Array, residual: Array, floor: Array, gain: float, base: float, unit: float
) -> None:
    """What turns each band's residual into its `Noise.departure`.

    Roots take a third of the time in float32, and `unit` keeps the variances within its range.
    """
    root = np.sqrt(unit)
    for b in range(len(weights)):
        seen = np.float32(unit * (floor[b] + gain * abs(spectrum[b] - base)))
        expected = np.float32(unit * (floor[b] + gain * abs(spectrum[b] - residual[b] - base)))
        weights[b] = root * (np.float32(2) / (np.sqrt(seen) + np.sqrt(expected)))


@inner_kernel
def _remove_span(residual: Array, span: Array) -> None:
    """Four directions at a time, since the time goes on loading the residual."""
    end, zero = len(span) - 1, residual.dtype.type(0)
    for i in range(0, len(span), 4):
        u, v, w, x = span[i], span[min(i + 1, end)], span[min(i + 2, end)], span[min(i + 3, end)]
        a = b = c = d = zero
        for band in range(len(residual)):
            value = residual[band]
            a, b, c, d = a + u[band] * value, b + v[band] * value, c + w[band] * value, d + x[band] * value
        b, c, d = b if i + 1 <= end else zero, c if i + 2 <= end else zero, d if i + 3 <= end else zero
        for band in range(len(residual)):
            residual[band] -= a * u[band] + b * v[band] + c * w[band] + d * x[band]
