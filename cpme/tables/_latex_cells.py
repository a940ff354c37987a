"""From the LaTeX in one cell to plain text, through pylatexenc."""

import re
from functools import cache, lru_cache
from typing import Any

from cpme.tables._cells import is_number
from cpme.tables._measurements import is_value

GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\})*\}"  # braces, four deep at most
OPTION = r"(?:\[[^][]*\])?"

_SYMBOLS = {
    "nodata": "", "farcs": ".", "farcm": ".", "fdg": ".", "fd": ".", "fh": ".", "fm": ".",
    "fs": ".", "sun": "⊙", "earth": "⊕", "arcsec": "arcsec", "arcmin": "arcmin", "arcdeg": "deg",
    "degr": "deg", "micron": "μm", "la": "≲", "ga": "≳", "lsim": "≲", "gsim": "≳", "lt": "<",
    "gt": ">", "textless": "<", "textgreater": ">", "textminus": "-", "ast": "*", "star": "*",
    "log": "log ", "lg": "lg ",
    "msun": "M_⊙", "Msun": "M_⊙", "rsun": "R_⊙", "Rsun": "R_⊙", "lsun": "L_⊙", "Lsun": "L_⊙",
    "mearth": "M_⊕", "rearth": "R_⊕", "mjup": "M_Jup", "rjup": "R_Jup", "kms": "km/s",
}  # fmt: skip
_WITHOUT_TEXT = re.compile(
    rf"\\(?:tablenotemark|tablefootmark|tnote|footnotemark|footnote|[hv]?phantom|[hv]space\*?"
    r"|raisebox|scalebox|rotatebox"
    rf"|cellcolor|rowcolor|color|label|textcolor|rule{OPTION}{GROUP})(?![a-zA-Z]){OPTION}(?:{GROUP})?"
    r"|\\(?:ph[nsdm]|rm|bf|it|sl|sc|tt|em|bfseries|itshape|boldmath|centering|left|right|[bB]ig"
    r"|(?:display|text|script)style|small|tiny|footnotesize|scriptsize|xspace|hfill?"
    r"|colhead|mbox|hbox|mathrm|textrm|textnormal|text|bm|num|tablenum|object(?:name)?"
    rf"|makecell|substack|thead|shortstack)(?![a-zA-Z])\s*{OPTION}"
    rf"|\\begin\{{tabular\}}{OPTION}{GROUP}|\\end\{{tabular\}}|\\!"
)
_SIGN = r"(?:[*⋆∗†‡§¶]+|\(?[a-z](?:,[a-z])*\)?|\(\d+\))"  # noqa: RUF001
_MARK_ON_VALUE = re.compile(rf"\s*(?:\^\s*{_SIGN}|[*⋆†‡]+)$")
_MARK_ON_NAME = re.compile(r"\s*\^\s*(?:[†‡§¶]+|\(?[a-h](?:,[a-h])*\)?)(?=$|\s)")
_POWER = re.compile(r"([<>≤≥≲≳]?\s*-?)(?:([\d.]+)\s*[\u00d7·x]\s*)?10\^([-+]?\d+)")


@lru_cache(maxsize=4096)
def plain_cell(latex: str) -> str:
    r"""The text of a cell without its footnote marks, and a number as a program would write it.

    A macro that is not known stays as it is, so that the cell cannot pass for another number.

    >>> [plain_cell(cell) for cell in (r"$1.2\pm0.1$\tablenotemark{a}", r"$<5\times10^{-3}$")]
    ['1.2±0.1', '<5e-3']
    """
    text = latex
    if re.search(r"[\\${}~]", latex):
        text = re.sub(r"\\dcolhead|\\ensuremath", "", latex)
        text = re.sub(r"\\textsuperscript", "^", re.sub(r"\\textsubscript", "_", text))
        text = re.sub(rf"\\\\{OPTION}|\\newline", " ", _WITHOUT_TEXT.sub("{}", text))
        text = re.sub(r"(?<!\\)\$", "{}", text)
        text = _converter().latex_to_text(text) if "\\" in text else re.sub("[{}]", "", text)
    text = " ".join(text.replace("~", " ").replace("\u2212", "-").split())
    text = re.sub(r"^(--|\u2013)\s*(?=\.?\d)|^- (?=\.?\d)", "-", text)
    for number in (text, _MARK_ON_VALUE.sub("", text)):
        if power := _POWER.fullmatch(number):
            number = f"{power[1]}{power[2] or 1}e{power[3]}"
        if number.startswith("±") and is_number(number[1:]):  # an error in a column of its own
            number = number[1:].strip()
        if is_value(number):
            return number
    text = _MARK_ON_NAME.sub("", text)
    return "" if text in ("⋯", "…") else text


@cache
def _converter() -> Any:
    from pylatexenc.latex2text import LatexNodes2Text, MacroTextSpec, get_default_latex_context_db

    class Converter(LatexNodes2Text):
        def macro_node_to_text(self, node: Any) -> str:
            if self.latex_context.get_macro_spec(node.macroname) is None:
                return f"\\{node.macroname} "
            return super().macro_node_to_text(node)

    context = get_default_latex_context_db()
    symbols = [MacroTextSpec(name, text, discard=True) for name, text in _SYMBOLS.items()]
    context.add_context_category("astronomy", macros=symbols, prepend=True)
    return Converter(latex_context=context)
