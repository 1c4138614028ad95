"""MkDocs hook: typeset the formulas that Arithmatex has marked, as MathML."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.pages import Page

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>([.,:;]?)', re.DOTALL)
FUNCTION = re.compile(r"(<mi>(?:ln|log|exp)</mi>)(?=<mi)")
log = get_plugin_logger("formulas")


def on_page_content(content: str, page: Page, **_: object) -> str:
    def typeset(formula: re.Match[str]) -> str:
        tag, latex = formula[1], html.unescape(formula[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        for command in re.findall(r">(\\[A-Za-z]+)<", mathml):
            log.warning(f"{page.file.src_uri}: cannot typeset {command} in {latex}")
        # Browsers space a slash as they do a plus, and leave no gap in "ln m".
        mathml = mathml.replace("<mo>&#x0002F;", '<mo lspace="0" rspace="0">&#x0002F;')
        mathml = FUNCTION.sub(r'\1<mspace width="0.17em"></mspace>', mathml)
        # The stop goes inside, so that it never starts a line.
        return f'<{tag} class="formula">{mathml}{formula[3]}</{tag}>'

    return FORMULA.sub(typeset, content)
