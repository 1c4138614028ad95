"""MkDocs hook: typeset the formulas that Arithmatex has marked, as MathML."""

import html
import logging
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mkdocs.structure.pages import Page

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>([.,:;]?)', re.DOTALL)
FUNCTION = re.compile(r"(<mi>(?:ln|log|exp)</mi>)(?=<mi)")
CODE = re.compile(r"<(pre|code)\b.*?</\1>", re.DOTALL)
log = logging.getLogger("mkdocs.plugins.formulas")


def on_page_content(content: str, page: "Page", **_: object) -> str:
    from latex2mathml.converter import convert  # Not among the tests' packages.

    def typeset(formula: re.Match[str]) -> str:
        tag, latex = formula[1], html.unescape(formula[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        for fault in formula_faults(latex, mathml):
            log.warning(f"{page.file.src_uri}: cannot typeset {fault} in {latex}")
        # Browsers space a slash as they do a plus, and leave no gap in "ln m".
        mathml = mathml.replace("<mo>&#x0002F;", '<mo lspace="0" rspace="0">&#x0002F;')
        mathml = FUNCTION.sub(r'\1<mspace width="0.17em"></mspace>', mathml)
        # The stop goes inside, so that it never starts a line.
        return f'<{tag} class="formula">{mathml}{formula[3]}</{tag}>'

    for line in unmarked_formulas(content):
        log.warning(f"{page.file.src_uri}: a formula is shown as plain text in {line}")
    return FORMULA.sub(typeset, content)


def formula_faults(latex: str, mathml: str) -> Iterator[str]:
    """What the converter, which seldom raises an error, has printed as it stood or passed over."""
    yield from re.findall(r">(\\[A-Za-z]+)<", mathml)
    if "<mi>&</mi>" in mathml or 'linebreak="newline"' in mathml:
        yield r"& or \\ (these work in split, align* and cases, but not in aligned)"
    braces = re.sub(r"\\.", "", latex)
    if braces.count("{") != braces.count("}"):
        yield "a brace without its pair"


def unmarked_formulas(content: str) -> list[str]:
    """The lines of a page's prose that still hold a dollar sign or a LaTeX command."""
    prose = FORMULA.sub("", CODE.sub("", content))
    return [line for line in prose.splitlines() if re.search(r"\$|\\[A-Za-z]{2}", line)]
