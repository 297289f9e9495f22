"""A Sphinx extension that turns TeX into MathML during the build, so that the manual needs no script to show it."""

from html import unescape
from xml.etree import ElementTree

from docutils import nodes
from latex2mathml.converter import convert_to_element
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

log = logging.getLogger(__name__)

FUNCTIONS = {"arccos", "det", "exp", "log", "max", "min", "sin"}
TIGHT_SYMBOLS = set("|\N{DOUBLE VERTICAL LINE}/.")
OPERATORS_WITH_LIMITS = {"max", "min", "\N{N-ARY SUMMATION}", "\N{N-ARY PRODUCT}"}
LIMITS_FOR_SCRIPTS = {"msub": "munder", "msubsup": "munderover"}
ACCENTS = {"^": "\N{MODIFIER LETTER CIRCUMFLEX ACCENT}", "~": "\N{SMALL TILDE}"}
THIN_SPACE = "0.17em"


def lay_out_as_tex(element: ElementTree.Element) -> None:
    """Give one element TeX's layout, where the converter leaves it to the browser.

    A browser would stretch a bar to the height of its whole line, space it like a binary operator, run a function's
    name into its argument, put limits beside their operator, and draw accents too large.
    """
    if element.tag in ("mi", "mo") and element.text in FUNCTIONS:
        element.tag = "mo"
        element.attrib.update(lspace=THIN_SPACE, rspace=THIN_SPACE)
    elif element.tag == "mo" and element.text in TIGHT_SYMBOLS and element.get("stretchy") != "true":
        element.attrib.update(stretchy="false", lspace="0", rspace="0")
    elif element.tag in LIMITS_FOR_SCRIPTS and element[0].text in OPERATORS_WITH_LIMITS:
        element.tag = LIMITS_FOR_SCRIPTS[element.tag]
        element[0].set("movablelimits", "true")
    elif element.tag == "mover":
        element.set("accent", "true")
        element[1].text = ACCENTS.get(element[1].text, element[1].text)
        element[1].set("stretchy", "false")


def as_mathml(node: nodes.Element, display: str) -> str:
    root = convert_to_element(node.astext(), display=display)
    for element in root.iter():
        element.text = unescape(element.text or "")  # The converter writes symbols as character references.
        if "\\" in element.text:
            log.warning("an equation has the unknown command %s", element.text, location=node)
    for element in root.iter():
        lay_out_as_tex(element)
    return ElementTree.tostring(root, encoding="unicode")


def visit_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(as_mathml(node, "inline"))
    raise nodes.SkipNode


def visit_block(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="equation">{as_mathml(node, "block")}</div>\n')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", inline_renderers=(visit_inline, None), block_renderers=(visit_block, None))
