"""What the reader of each format is told."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field

from prodflow.config.read import WIDE_FILE, ReadOptions
from prodflow.data.formats.wide import LATEST_YEAR, without_year
from prodflow.data.parsing.names import close_names, is_mentioned, match


@dataclass(frozen=True)
class Request:
    options: ReadOptions
    expected: Collection[str] = ()
    text: Collection[str] = ()
    narrow: bool = False
    sample: int | None = None
    """Stop after about this many rows."""
    warn: Callable[[str], None] = lambda message: None
    omit: Callable[[Iterable[str]], None] = lambda names: None
    decimals: set[str] = field(default_factory=set)
    """The decimal marks that the columns of amounts read so far have shown."""
    decimals_in_codes: set[str] = field(default_factory=set)
    """Those of unused columns that may hold codes, such as the industry 25.62."""

    def mentions(self, name: str) -> bool:
        return is_mentioned(name, "\n".join((*self.expected, *self.options.columns)))

    def is_code(self, name: str) -> bool:
        """Whether the column holds identifiers, which are never read as fractions."""
        return bool(match(name, self.text) or (self.options.wide and match(without_year(name), self.text)))

    def wanted(self, names: Sequence[str]) -> list[str]:
        """Those of a file's columns that are worth their memory."""
        if not self.narrow or len(names) <= WIDE_FILE:
            return list(names)
        settings = "\n".join((*self.expected, *self.options.columns))
        plain = {name: name.removesuffix(" (2)") for name in names}
        if self.options.wide:
            plain = {name: without_year(name) for name in names}
            settings += "\n" + "\n".join(filter(LATEST_YEAR.fullmatch, names))
        wanted = [name for name in names if is_mentioned(plain[name], settings) or is_mentioned(name, settings)]
        # With a name misspelt, the message needs the others in order to suggest one.
        lost = [name for name in self.expected if not any(is_mentioned(name, other) for other in wanted)]
        close = {other for name in lost for other in close_names(name, plain.values())}
        wanted = [name for name in names if plain[name] in close or name in wanted] or list(names[:WIDE_FILE])
        self.omit({plain[name] for name in set(names) - set(wanted)} - {plain[name] for name in wanted})
        return wanted
