"""Expressions as Stata, R and pandas users type them, rewritten as SQL.

SQL accepts `a >= 1 & a <= 2`, `1 <= a <= 2` and `a ^ 2`, but means something else by each: its `&` and `^` work on
bits, and bind more tightly than a comparison. Whatever those languages agree on is translated. Where they differ, as on
`!a == 1`, the expression is refused with the spelling to use.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from prodflow.errors import ConfigError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_IN_A_NAME = r"[^\s'\"`()\[\],;:<>=!~&|^*/%+\-≤≥≠]"
_TOKEN = re.compile(
    r"--[^\n]*|/\*.*?\*/"
    r"|(?:[bBeExX]?'(?:[^']|'')*')|\"(?:[^\"]|\"\")*\"|`[^`]*`"
    rf"|(?i:distinct\s+from\b)|{_NUMBER}(?!{_IN_A_NAME})|{_IN_A_NAME}+"
    r"|%in%|%/%|%%|<=>|->>?|<<|>>|\^@|::|//|\*\*|&&|\|\||[<>=!~]=|<>|!?~~\*?|!?~\*|!~|\S",
    re.DOTALL,
)
_SYNONYMS = {"==": "=", "!=": "<>", "~=": "<>", "≠": "<>", "≤": "<=", "≥": ">=", "**": "^", "&&": "&"}
_SYNONYMS |= {"%%": "%", "%/%": "//", "%in%": "IN"}
_CLOSING = {"(": ")", "[": "]", "CASE": "END"}
_BETWEEN_EXPRESSIONS = {",", "WHEN", "THEN", "ELSE", "AS", "FROM", "FOR", "BY", "WHERE"}
_COMPARISONS = {"=", "<>", "<", "<=", ">", ">="}
_TESTS = _COMPARISONS | {"IN", "IS", "BETWEEN", "LIKE", "ILIKE", "RLIKE", "REGEXP"}
_KEYWORDS = _TESTS | _BETWEEN_EXPRESSIONS | {"AND", "OR", "NOT", "XOR"}
_MISSING = {".", "NA", "NULL", "null", "None", "NaN", "np.nan"}
_METHODS = "Write `x IN (1, 2)`, `x BETWEEN 1 AND 2`, `x IS NULL`, `x IS NOT NULL`, `x LIKE 'a%'` or `ln(x)`"


@dataclass(frozen=True)
class _Piece:
    """A word, an operator, or all that stands in a pair of brackets, as SQL."""

    sql: str
    is_test: bool = False
    """It is known to be true or false."""
    is_constant: bool = False

    @property
    def word(self) -> str:
        return self.sql.upper()


Pieces = Sequence[_Piece]


def to_sql(text: str) -> str:
    """Raises `ConfigError` with the end of a sentence about `text`."""
    return _expression(_nested(iter(_tokens(text)), None)).sql


def clauses(text: str) -> list[str]:
    """The conditions that `text` joins by "and", as they were typed. Any other expression is its one clause."""
    parts, start, depth, between = [], 0, 0, False
    for token in _TOKEN.finditer(text):
        word = token[0].upper()
        depth += (word in _CLOSING) - (word in _CLOSING.values())
        if depth:
            continue
        if word in ("OR", "|", "||", "XOR"):
            return [text]
        if word in ("AND", "&", "&&") and not between:
            parts.append(text[start : token.start()].strip())
            start = token.end()
        between = word == "BETWEEN" or (between and word != "AND")
    parts.append(text[start:].strip())
    return [text] if any(re.fullmatch(_NUMBER, part) for part in parts) else parts


def _tokens(text: str) -> list[str]:
    return [_SYNONYMS.get(token, token) for token in _TOKEN.findall(text) if not token.startswith(("--", "/*"))]


def _nested(tokens: Iterator[str], closing: str | None) -> list[_Piece]:
    """The pieces up to `closing`. A call of a function is one piece."""
    pieces: list[_Piece] = []
    for token in tokens:
        if token.upper() == closing:
            return pieces
        if token in (")", "]"):
            raise ConfigError("closes a bracket that it has not opened")
        if token.upper() not in _CLOSING:
            pieces.append(_Piece(token, is_constant=bool(re.fullmatch(rf"{_NUMBER}|'.*'", token, re.DOTALL))))
            continue
        inside = _listed(_nested(tokens, _CLOSING[token.upper()]))
        before = pieces[-1].word if pieces else ""
        if token == "(" and re.fullmatch(r"[\w.]+", before) and before not in _KEYWORDS:
            pieces.append(_call(pieces.pop().sql, inside))
        elif token == "(" or (token == "[" and before == "IN"):
            is_test = len(inside) == 1 and inside[0].is_test
            pieces.append(_Piece(f"({_joined(inside)})", is_test, all(piece.is_constant for piece in inside)))
        else:
            pieces.append(_Piece(f"{token} {_joined(inside)} {_CLOSING[token.upper()]}"))
    if closing:
        raise ConfigError(f"lacks a closing `{closing}`")
    return pieces


def _call(function: str, inside: Pieces) -> _Piece:
    arguments, name = [piece.sql for piece in inside if piece.sql != ","], function.lower()
    if name == "c":  # R's list of values
        return _Piece(f"({_joined(inside)})")
    if name == "log" and len(arguments) == 1:
        return _Piece(f"ln({arguments[0]})")
    if name in ("missing", "mi", "is.na") and arguments:
        return _Piece(f"({' OR '.join(f'({value}) IS NULL' for value in arguments)})", True)
    if name == "inlist" and len(arguments) > 1:
        return _Piece(f"(({arguments[0]}) IN ({', '.join(arguments[1:])}))", True)
    if name in ("inrange", "between") and len(arguments) == 3:
        return _Piece("(({}) BETWEEN ({}) AND ({}))".format(*arguments), True)
    if "." in name:
        raise ConfigError(f"calls `{function}`, which is not known here. {_METHODS}")
    if name in ("cond", "ifelse") and len(arguments) == 3:
        return _Piece(f"if({_truth(inside[0])}, {arguments[1]}, {arguments[2]})")
    return _Piece(f"{function}({_joined(inside)})")


def _joined(pieces: Pieces) -> str:
    return " ".join(piece.sql for piece in pieces)


def _split(pieces: Pieces, at: Callable[[str], bool]) -> tuple[list[list[_Piece]], list[str]]:
    """The parts between the operators, and the operators. The AND of a BETWEEN is none."""
    parts: list[list[_Piece]] = [[]]
    operators, between = [], False
    for piece in pieces:
        if at(piece.word) and not (between and piece.word == "AND"):
            parts.append([])
            operators.append(piece.word)
        else:
            parts[-1].append(piece)
        between = piece.word == "BETWEEN" or (between and piece.word != "AND")
    return parts, operators


def _listed(pieces: Pieces) -> list[_Piece]:
    """One piece for each expression of a list, and one for each comma or keyword between them."""
    parts, marks = _split(pieces, _BETWEEN_EXPRESSIONS.__contains__)
    listed = []
    for part, mark in zip(parts, [*marks, None], strict=True):
        if part:
            listed.append(_expression(part))
        if mark:
            listed.append(_Piece(mark))
    return listed


def _is_test(pieces: Pieces) -> bool:
    return any(piece.is_test or piece.word in _TESTS or piece.word in ("!", "NOT") for piece in pieces)


def _expression(pieces: Pieces) -> _Piece:
    """From the operator that binds least: or, and, not, comparisons, arithmetic."""
    if not pieces:
        raise ConfigError("has an operator with nothing on one side")
    is_mask = len(pieces) == 3 and pieces[1].sql in ("&", "|") and pieces[2].sql.isdecimal()
    if is_mask and not (pieces[0].is_constant or pieces[0].is_test):  # of bits, as in `(flags & 4) > 0`
        return _Piece(_joined(pieces))
    for operator, symbols in (("OR", {"OR", "|"}), ("AND", {"AND", "&"})):
        parts, found = _split(pieces, symbols.__contains__)
        if not found and operator == "OR" and _has_double_bar_for_or(pieces):
            parts, found = _split(pieces, "||".__eq__)
        if found:
            if any(word != operator for word in found) and any(map(_compares_constants, parts)):
                raise ConfigError("compares two constants. For a mask of bits, write `(flags & 4) = 4`")
            return _Piece(f"({f' {operator} '.join(_truth(_expression(part)) for part in parts)})", True)
    if pieces[0].word in ("NOT", "!", "~", "!~", "~~"):
        return _negation(pieces[0].word, pieces[1:])
    return _comparison(pieces)


def _has_double_bar_for_or(pieces: Pieces) -> bool:
    """In SQL it joins texts, and then one comparison at most stands between two ANDs."""
    joined = _split(pieces, {"AND", "&"}.__contains__)[0]
    return any(sum(map(_is_test, _split(part, "||".__eq__)[0])) > 1 for part in joined)


def _compares_constants(pieces: Pieces) -> bool:
    return len(pieces) > 2 and all(piece.is_constant or piece.word in _COMPARISONS for piece in pieces)


def _truth(piece: _Piece) -> str:
    """Any number but zero is true, as in Stata and R."""
    if piece.is_constant:
        raise ConfigError(f"takes {piece.sql} alone for a condition. For a list of values, write `x IN (1, 2)`")
    return f"({piece.sql})" if piece.is_test else f"CAST({piece.sql} AS BOOLEAN)"


def _negation(mark: str, rest: Pieces) -> _Piece:
    if mark != "NOT" and sum(piece.sql not in ("!", "~") for piece in rest) > 1 and rest[1].word != "IN":
        raise ConfigError(
            f"has a `{mark}` that Stata applies to the next value alone, and R to the whole comparison. Say which "
            f"with brackets, as in `{mark}(x == 1)`"
        )
    twice = mark in ("!~", "~~")
    return _Piece(f"({'' if twice else 'NOT '}{_truth(_expression(rest))})", True)


def _comparison(pieces: Pieces) -> _Piece:
    parts, signs = _split(pieces, _COMPARISONS.__contains__)
    if signs and any(len(part) == 1 and part[0].sql in _MISSING for part in parts):
        raise ConfigError("compares with a missing value. Write `x IS NULL` or `x IS NOT NULL`, or `!missing(x)`")
    if signs and any(part and part[0].sql.startswith("[") for part in parts):
        raise ConfigError("compares with a list. Write `x IN (1, 2)`")
    if not all(parts):
        raise ConfigError("has a comparison with nothing on one side. The signs are ==, !=, <, <=, > and >=")
    sides = [_arithmetic(part) for part in parts]
    if not signs:
        is_test = any(piece.word in _TESTS for piece in pieces) or (len(pieces) == 1 and pieces[0].is_test)
        return _Piece(sides[0], is_test, all(piece.is_constant or piece.sql == "-" for piece in pieces))
    if len(signs) == 1 or (len(signs) == 2 and sides[-1].upper() in ("TRUE", "FALSE")):
        return _Piece(sides[0] + "".join(f" {sign} {side}" for sign, side in zip(signs, sides[1:], strict=True)), True)
    if not (set(signs) <= {"<", "<="} or set(signs) <= {">", ">="}):
        raise ConfigError("chains comparisons that do not run one way. Join them with `&`, as in `a == b & b == c`")
    links = (f"{left} {sign} {right}" for left, sign, right in zip(sides, signs, sides[1:], strict=False))
    return _Piece(f"({' AND '.join(links)})", True)


def _arithmetic(pieces: Pieces) -> str:
    """With `pow` for powers, 1 and 0 for true and false, and quotes around names such as R's `value.added`."""
    words = [f'"{p.sql}"' if re.fullmatch(r"[^\W\d]\w*(\.\w+)+", p.sql) else p.sql for p in pieces]
    if not {"+", "-", "*", "/"}.isdisjoint(words):
        words = [f"CAST({p.sql} AS BIGINT)" if p.is_test else word for p, word in zip(pieces, words, strict=True)]
    if "!" in words:
        raise ConfigError("has a `!` inside a calculation. Put it in brackets with its value, as in `(!x)`")
    if ":" in words:
        raise ConfigError("has a range with a colon. Write `x BETWEEN 1 AND 5`, or `1 <= x <= 5`")
    while "^" in words[1:-1]:
        at = words.index("^", 1)
        end = at + (3 if words[at + 1] in ("-", "+") else 2)
        if words[end : end + 1] == ["^"]:
            raise ConfigError("has a power of a power, which Stata and R read differently. Add brackets")
        words[at - 1 : end] = [f"pow(CAST({words[at - 1]} AS DOUBLE), {' '.join(words[at + 1 : end])})"]
    return " ".join(words)
