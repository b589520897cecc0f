r"""Any text as LaTeX that pdfLaTeX sets without further packages.

pylatexenc knows the command for most characters, such as \textmu for µ. About a third of its
commands need a package, and one undefined command stops a whole paper from compiling. So only
those that LaTeX itself defines are used. Any other character is written as its code, (U+4E2D).
"""

import functools
import re
import unicodedata

# What LaTeX would take for markup, join into a ligature, or set as another sign.
_SPECIAL = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*-"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "\u2011": "{-}",  # a hyphen that does not break
    "\u2044": "/",  # the slash of a fraction
}
_TEXT_COMMANDS = """
    AE H IJ L O OE ae c i ij l o oe r ss u v textacutedbl textasciiacute textasciidieresis
    textasciimacron textbaht textbrokenbar textbullet textcelsius textcent textcolonmonetary
    textcompwordmark textcopyright textcurrency textdagger textdaggerdbl textdegree textdiv textdong
    textdownarrow textellipsis textemdash textendash texteuro textexclamdown textflorin
    textleftarrow textlira textlnot textmu textnaira textnumero textohm textonehalf textonequarter
    textonesuperior textordfeminine textordmasculine textparagraph textperiodcentered
    textpertenthousand textperthousand textpeso textquestiondown textquotedblleft textquotedblright
    textquoteleft textquoteright textregistered textrightarrow textsection textsterling
    textsuperscript textthreequarters textthreesuperior texttrademark texttwosuperior textuparrow
    textwon textyen
"""
_MATH_COMMANDS = """
    ensuremath alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa
    lambda mu nu xi pi varpi rho varrho sigma varsigma tau upsilon phi varphi chi psi omega Gamma
    Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega Leftarrow Leftrightarrow Rightarrow acute
    aleph angle approx bigtriangledown bigtriangleup bullet cap cdot cdots circ cong cup ddot
    diamond ell equiv exists forall geq gg hbar in infty int langle lceil leftrightarrow leq lfloor
    ll longleftarrow longrightarrow mapsto mathbf mathit mid mp nabla nearrow neq ni not notin
    odot oplus otimes parallel partial perp prec preceq prod propto rangle rceil rfloor
    rightleftharpoons searrow sim simeq sqrt star subset subseteq succ succeq sum supset supseteq
    top vee wedge
"""
# LaTeX has these only in its font encoding T1, which a paper need not have chosen.
_T1_COMMANDS = """
    k DH dh DJ dj NG ng TH th guillemotleft guillemotright guilsinglleft guilsinglright
    quotedblbase quotesinglbase
"""
# How to put a mark on what `%s` stands for. Math accents are used since they can be stacked.
_MARKS = {
    "\u0300": r"\ensuremath{\grave{\mbox{%s}}}",
    "\u0301": r"\ensuremath{\acute{\mbox{%s}}}",
    "\u0302": r"\ensuremath{\hat{\mbox{%s}}}",
    "\u0303": r"\ensuremath{\tilde{\mbox{%s}}}",
    "\u0304": r"\ensuremath{\bar{\mbox{%s}}}",
    "\u0305": r"\ensuremath{\overline{\mbox{%s}}}",
    "\u0306": r"\ensuremath{\breve{\mbox{%s}}}",
    "\u0307": r"\ensuremath{\dot{\mbox{%s}}}",
    "\u0308": r"\ensuremath{\ddot{\mbox{%s}}}",
    "\u030a": r"\ensuremath{\mathring{\mbox{%s}}}",
    "\u030c": r"\ensuremath{\check{\mbox{%s}}}",
    "\u0323": r"\d{%s}",
    "\u0326": r"\textcommabelow{%s}",
    "\u0327": r"\c{%s}",
    "\u0328": r"{\fontencoding{T1}\selectfont\k{%s}}",
    "\u0331": r"\b{%s}",
    # LaTeX lacks Vietnamese's hook and horn. An apostrophe above or beside is the nearest shape.
    "\u0309": r"\ensuremath{\mathaccent39{\mbox{%s}}}",
    "\u031b": r"%s\kern-.15em\raisebox{-.3ex}{'}\kern-.05em{}",
}
_BELOW_OR_BESIDE = set("\u031b\u0323\u0326\u0327\u0328\u0331")
_CHARACTER_WITH_MARKS = re.compile(".[\u0300-\u036f]*", re.DOTALL)


def escaped(text: str) -> str:
    """Return LaTeX that sets `text` as it is written."""
    composed = unicodedata.normalize("NFC", text)
    return "".join(map(_character, _CHARACTER_WITH_MARKS.findall(composed)))


@functools.cache
def _character(character: str) -> str:
    """Return LaTeX for one character, with any combining marks that follow it."""
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isascii() and character.isprintable():
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if len(character) == 1 and character <= "ÿ" and marks:
        return character  # pdfLaTeX reads the accented letters of Latin-1 as they are
    command = _command(character)
    if command:
        return command
    if marks and set(marks) <= set(_MARKS):
        return _with_marks(letter, marks)
    plainer = unicodedata.normalize("NFKC", character)  # such as mg for ㎎
    fraction = re.fullmatch("([0-9]+)\u2044([0-9]+)", plainer)
    if fraction:  # with a slash, 1⅓ would read as 11/3
        return rf"\ensuremath{{\frac{{{fraction[1]}}}{{{fraction[2]}}}}}"
    if plainer != character:
        return escaped(plainer)
    if len(character) > 1:
        return "".join(map(_character, character))
    return f"(U+{ord(character):04X})"


def _command(character: str) -> str | None:
    """Return pylatexenc's LaTeX for the character, unless it has none or that needs a package."""
    from pylatexenc.latexencode import get_builtin_uni2latex_dict

    if len(character) > 1 or unicodedata.combining(character):
        return None
    latex = get_builtin_uni2latex_dict().get(ord(character))
    if latex is None:
        return None
    commands = set(re.findall(r"\\([A-Za-z]+)", latex))
    if latex.startswith(r"\ensuremath") and commands.issubset(_MATH_COMMANDS.split()):
        return latex
    if commands.issubset(_TEXT_COMMANDS.split()):
        return "{" + latex + "}"
    if commands.issubset(_T1_COMMANDS.split()):
        return r"{\fontencoding{T1}\selectfont" + latex + "}"
    return None


def _with_marks(letter: str, marks: list[str]) -> str:
    """Return LaTeX for a letter under marks that pylatexenc does not know together, as in ệ."""
    latex = _character(letter)
    if letter in "ij" and not set(marks) <= _BELOW_OR_BESIDE:
        latex = "\\" + letter + "{}"  # without its dot
    for mark in marks:
        latex = _MARKS[mark] % latex
    return latex
