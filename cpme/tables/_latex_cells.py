"""From the LaTeX in one cell to the text that it prints, through pylatexenc.

A command is read only if it is listed here, or is a symbol or an accent that pylatexenc knows.
Any other stays as it is written, so that the cell cannot pass for a number, a blank or another.
"""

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
    "log": "log ", "lg": "lg ", "%": "%%",
    "msun": "M_⊙", "Msun": "M_⊙", "rsun": "R_⊙", "Rsun": "R_⊙", "lsun": "L_⊙", "Lsun": "L_⊙",
    "mearth": "M_⊕", "rearth": "R_⊕", "mjup": "M_Jup", "rjup": "R_Jup", "kms": "km/s",
}  # fmt: skip
# Commands by their arguments (* a star, [ an optional one, { any other) and what they print.
_COMMANDS = {
    ("", ""): "phn phs phd rm bf it sl sc tt sf em bfseries itshape ttfamily sffamily rmfamily "
    "scshape slshape upshape mdseries normalfont boldmath centering raggedleft raggedright left "
    "right big Big displaystyle textstyle scriptstyle scriptscriptstyle tiny scriptsize "
    "footnotesize small normalsize large Large xspace hfil hfill strut relax protect ! /",
    ("{", ""): "phantom hphantom vphantom phm label",
    ("[{", ""): "color cellcolor rowcolor",
    ("[{{", ""): "rule",
    ("*{", " "): "hspace vspace",
    ("{", " "): "tablenotemark tablefootmark tnote",
    ("[", " "): "footnotemark \\ newline",
    ("[{", " "): "footnote",
    ("{", "%(1)s"): "text textrm textsf texttt textbf textmd textit textsl textsc textup emph url "
    "textnormal mathrm mathsf mathtt mathbf mathit mathnormal mathcal boldsymbol bm pmb underline "
    "uline mbox hbox fbox llap rlap smash ensuremath colhead dcolhead substack nolinkurl",
    ("[{", "%(2)s"): "num tablenum object objectname makecell thead shortstack hyperref",
    ("{{", "%(2)s"): "href hyperlink raisebox scalebox rotatebox",
    ("[[{", "%(3)s"): "makebox",
    ("[{{", "%(3)s"): "parbox textcolor colorbox",
    ("{", "^%(1)s"): "textsuperscript",
    ("{", "_%(1)s"): "textsubscript",
    ("{{", "%(1)s/%(2)s"): "frac",
}
_ACCENTS = {*"`'^\"~=.", *"cvuHrk", "hat", "bar", "tilde", "dot", "vec"}
_AROUND_LINES = re.compile(rf"\\begin\{{tabular\}}{OPTION}{GROUP}|\\end\{{tabular\}}")
# White digits are padding, or else text on a dark cell.
_WHITE = re.compile(r"\\(?:text)?color\s*(?:\[\w+\])?\{(?:white|F{6}|(?:(?:1|255),? ?){1,3})\}")
_THOUSANDS = re.compile(r"\d[{$]*(?:\\[,; ]|[~ ]|\\thinspace ?)[}$]*\d")
_LONGEST = 5000
_SIGN = r"(?:[*⋆∗†‡§¶]+|\(?[a-z](?:,[a-z])*\)?|\(\d+\))"  # noqa: RUF001
_MARK_ON_VALUE = re.compile(rf"\s*(?:\^\s*{_SIGN}|[*⋆†‡]+)$")
_MARK_ON_NAME = re.compile(r"\s*\^\s*(?:[†‡§¶]+|\(?[a-h](?:,[a-h])*\)?)(?=$|\s)")
_POWER = re.compile(r"([<>≤≥≲≳]?\s*-?)(?:([\d.]+)\s*[\u00d7·x]\s*)?10\^([-+]?\d+)")


@lru_cache(maxsize=4096)
def plain_cell(latex: str) -> str:
    r"""The text of a cell without its footnote marks, and a number as a program would write it.

    >>> [plain_cell(cell) for cell in (r"$1.2\pm0.1$\tablenotemark{a}", r"$<5\times10^{-3}$")]
    ['1.2±0.1', '<5e-3']
    """
    text = _printed(latex) if "\\" in latex else re.sub("[${}]", "", latex)
    text = " ".join(text.replace("~", " ").replace("\u2212", "-").split())
    text = re.sub(r"^(--|\u2013)\s*(?=\.?\d)|^- (?=\.?\d)", "-", text)
    for number in (text, _MARK_ON_VALUE.sub("", text)):
        if power := _POWER.fullmatch(number):
            number = f"{power[1]}{power[2] or 1}e{power[3]}"
        if number.startswith("±") and is_number(number[1:]):  # an error in a column of its own
            number = number[1:].strip()
        if is_value(number):
            two_numbers = re.search(r"\d \d", number) and not _THOUSANDS.search(latex)
            return latex if two_numbers or _WHITE.search(latex) else number
    text = _MARK_ON_NAME.sub("", text)
    return "" if text in ("⋯", "…") else text


def _printed(latex: str) -> str:
    from pylatexenc.latexwalker import LatexWalker, LatexWalkerError

    if len(latex) > _LONGEST:
        return latex
    grammar, converter = _pylatexenc()
    # A dollar sign only changes the font, and a pair of them is often split between two cells.
    text = re.sub(r"(?<!\\)\$", "{}", _AROUND_LINES.sub("", latex))
    try:
        nodes, _, _ = LatexWalker(text, grammar, tolerant_parsing=False).get_latex_nodes()
        return converter.nodelist_to_text(nodes)
    except (LatexWalkerError, RecursionError):
        return latex


@cache
def _pylatexenc() -> tuple[Any, Any]:
    """The arguments that each command takes, and a converter to text."""
    from pylatexenc import latex2text
    from pylatexenc.macrospec import LatexContextDb, MacroSpec

    commands = {name: spec for spec, names in _COMMANDS.items() for name in names.split()}
    commands |= {name: ("", text) for name, text in _SYMBOLS.items()}
    arguments = dict.fromkeys(_ACCENTS, "{") | {n: spec[0] for n, spec in commands.items()}
    grammar = LatexContextDb()
    grammar.add_context_category("cells", macros=[MacroSpec(*pair) for pair in arguments.items()])
    grammar.set_unknown_macro_spec(MacroSpec(""))

    class Converter(latex2text.LatexNodes2Text):
        def macro_node_to_text(self, node: Any) -> str:
            name = node.macroname
            if name in commands:
                signature, form = commands[name]
                given = node.nodeargd.argnlist if node.nodeargd else []
                texts = {str(k): self.node_to_text(part) for k, part in enumerate(given, 1)}
                return form % texts if len(given) == len(signature) else f"\\{name} "
            symbol = getattr(self.latex_context.get_macro_spec(name), "simplify_repl", None)
            is_symbol = isinstance(symbol, str) and 0 < len(symbol) <= 3 and "%s" not in symbol
            if is_symbol or name in _ACCENTS:
                return super().macro_node_to_text(node)
            return f"\\{name} "

        def environment_node_to_text(self, node: Any) -> str:
            return node.latex_verbatim()

    return grammar, Converter()
