"""Each component's colour, wherever it is drawn."""

import colorsys

# Okabe and Ito's colours, which colour-blind readers can tell apart, and two more.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7B52AB", "#8C6D31")


def colour(index: int) -> str:
    if index < len(_COLOURS):
        return _COLOURS[index]
    return "#" + "".join(f"{round(255 * part):02x}" for part in colorsys.hls_to_rgb(index * 0.618 % 1, 0.4, 0.6))
