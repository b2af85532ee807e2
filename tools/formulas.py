"""A hook for MkDocs: lines of $$…$$ become MathML, which browsers draw without a script."""

import re

from latex2mathml.converter import convert


def on_page_markdown(markdown: str, **context: object) -> str:
    def drawn(formula: re.Match[str]) -> str:
        return f"<div>{convert(formula[1], display='block')}</div>"

    return re.sub(r"^\$\$(.+)\$\$$", drawn, markdown, flags=re.MULTILINE)
