"""What the reader of each format is told."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

from prodflow.config.read import WIDE_FILE, ReadOptions
from prodflow.data.names import close_names, is_mentioned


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

    def wanted(self, names: Sequence[str]) -> list[str]:
        """Those of a file's columns that are worth their memory."""
        if not self.narrow or len(names) <= WIDE_FILE:
            return list(names)
        settings = "\n".join((*self.expected, *self.options.columns))
        wanted = [name for name in names if is_mentioned(name.removesuffix(" (2)"), settings)]
        # With a name misspelt, the message needs the others in order to suggest one.
        lost = [name for name in self.expected if not any(is_mentioned(name, other) for other in wanted)]
        close = {other for name in lost for other in close_names(name, names)}
        wanted = [name for name in names if name in close or name in wanted] or list(names[:WIDE_FILE])
        self.omit(set(names) - set(wanted))
        return wanted
