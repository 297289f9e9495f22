"""Give each component the same colour wherever it is drawn."""

import colorsys

# The first six are Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7B52AB", "#8C6D31")


def component_colour(index: int) -> str:
    if index < len(_COLOURS):
        return _COLOURS[index]
    hue = index * 0.618 % 1  # Steps of the golden ratio keep any number of hues well apart.
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in colorsys.hls_to_rgb(hue, 0.4, 0.6))
