"""What MkDocs does for this site beyond its settings: equations, and the pages outside docs/."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_ROOT_PAGES = {
    "index.md": "README.md",
    "CHANGELOG.md": "CHANGELOG.md",
    "CONTRIBUTING.md": "CONTRIBUTING.md",
}
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README and the pages beside it, with their links into docs/ shortened."""
    for name, source in _ROOT_PAGES.items():
        text = Path(config.config_file_path).with_name(source).read_text(encoding="utf-8")
        files.append(File.generated(config, name, content=text.replace("](docs/", "](")))
    return files


def on_page_content(content: str, **_: Any) -> str:
    """Turn LaTeX into MathML, which a browser draws with no script and no network."""
    return _EQUATION.sub(_mathml, content)


def _mathml(equation: re.Match[str]) -> str:
    tag, latex = equation[1], html.unescape(equation[2])
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    if unknown := re.search(r">(\\[a-zA-Z]+)<", mathml):
        raise ValueError(f"latex2mathml does not know {unknown[1]}, in {latex!r}. Reword it.")
    # Spaced as TeX would: a colon is a relation, and a slash is not.
    mathml = mathml.replace("<mi>:</mi>", "<mo>:</mo>").replace("<mo>&#x0002F;</mo>", "<mi>/</mi>")
    return f'<{tag} class="equation">{mathml}</{tag}>'
