"""An MkDocs hook that sets the pages' formulas as MathML, which a browser shows without any script or network."""

import html
import re

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(page_html, **_):
    def as_mathml(found):
        formula = html.unescape(found[2])
        return f"<p>{convert(formula, display='block')}</p>" if found[1] == "div" else convert(formula)

    return _FORMULA.sub(as_mathml, page_html)
