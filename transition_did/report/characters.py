"""Characters beyond ASCII in LaTeX, where pdflatex stops at any that its fonts lack."""

from __future__ import annotations

import re
import unicodedata

from transition_did.report import text

# Every engine sets ASCII, the usual accents, dashes and quotation marks.
_UNSAFE = re.compile("[^\x00-\x7fÀ-ÏÑ-ÖØ-Ýß-ïñ-öø-ýÿ-ăĆ-ďĒ-ėĚ-ĥĨ-ĭİıĹ-ľŁ-ňŌ-ťŨ-űŴ-žȘ-ț–—‘’“”…]")
_KEY_OR_UNSAFE = re.compile(rf"\\label\{{[^}}]*\}}|({_UNSAFE.pattern})")
# The character itself if the document can set it, and otherwise its stand-in. The default font
# encoding, OT1, lacks letters such as ą and Þ, which T1 has. Latin Modern, if it is installed,
# draws them as outlines.
_MACRO = r"""% pdflatex prints a character that it lacks in Latin letters. LuaLaTeX keeps it.
\def\charor#1#2{\ifnum0\ifdefined\Umathchar1\fi\ifdefined\CJKfamily1\fi>0 #1\else
\ifcsname u8:\detokenize{#1}\endcsname
{\ifnum\pdfstrcmp{\encodingdefault}{OT1}=0 \fontencoding{T1}%
\ifnum\pdfstrcmp{\familydefault}{cmr}=0 \ifnum0\pdffilesize{t1lmr.fd}>0 \fontfamily{lmr}\fi\fi
\selectfont\fi#1}\else#2\fi\fi}%
"""
_MATHEMATICS = {
    "≠": "neq",
    "≈": "approx",
    "≡": "equiv",
    "∼": "sim",
    "≪": "ll",
    "≫": "gg",
    "≦": "leq",
    "≧": "geq",
    "⩽": "leq",
    "⩾": "geq",
    "∞": "infty",
    "∈": "in",
    "∉": "notin",
    "∅": "emptyset",
    "∩": "cap",
    "∪": "cup",
    "∆": "Delta",
    "∑": "Sigma",
    "√": "surd",
    "↔": "leftrightarrow",
    "⇒": "Rightarrow",
    "ς": "varsigma",
}
_GREEK_LIKE_LATIN = str.maketrans("ΑΒΕΖΗΙΚΜΝΟΡΤΥΧο", "ABEZHIKMNOPTYXo")


def compilable(source: str) -> str:
    """LaTeX source in which every character has a stand-in for the engines that lack it."""

    def guarded(match: re.Match[str]) -> str:
        if not (char := match[1]):
            return match[0]
        if char in _MATHEMATICS:  # The text fonts of the other engines lack these too.
            return rf"\ensuremath{{\{_MATHEMATICS[char]}}}"
        return rf"\charor{{{char}}}{{{_stand_in(char)}}}"

    source = _KEY_OR_UNSAFE.sub(guarded, unicodedata.normalize("NFC", source))
    return _MACRO + source if r"\charor{" in source else source


def spelled(char: str) -> str:
    """What may be printed for a character: Latin letters, or a symbol's name in brackets."""
    if not _UNSAFE.match(char) or char in _MATHEMATICS or text.latex(char) != char:
        return char
    name, plain = unicodedata.name(char, ""), unicodedata.normalize("NFKD", char)[0]
    if name.startswith("GREEK") and plain.isalpha() and text.latex(plain) != plain:
        return plain
    if name.startswith("GREEK") and ord(plain) in _GREEK_LIKE_LATIN:
        return plain.translate(_GREEK_LIKE_LATIN)
    from anyascii import anyascii

    # A look-alike could reverse a symbol's meaning, as "<" would for "not less than".
    is_symbol = unicodedata.category(char) in ("Sm", "So") and char > "\u2193"
    if not name or (is_symbol and not plain.isalnum()):
        return f"[{name.lower() or f'U+{ord(char):04X}'}]"
    return str(anyascii(char))


def _stand_in(char: str) -> str:
    letters = text.latex(spelled(char))
    position = unicodedata.decomposition(char).partition(" ")[0]
    command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(position)
    return f"{command}{{{letters}}}" if command else letters
