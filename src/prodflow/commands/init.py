"""`prodflow init FILE`: a starter config, with the layout, the columns and the estimators guessed from the data."""

import argparse
import json
import re
import shlex
import shutil
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from prodflow.bundle import USER_CONFIG
from prodflow.commands.interview import interview, record
from prodflow.commands.proposals import Proposal, propose
from prodflow.commands.sections import numbered, section, wrapped
from prodflow.commands.starter import starter_config
from prodflow.config.columns import Columns
from prodflow.config.read import ReadOptions
from prodflow.config.source import Files, Source
from prodflow.config.validation import validate
from prodflow.data.clean import clean_dataset
from prodflow.data.files import data_files
from prodflow.data.guess import Answers, Draft, draft_dataset
from prodflow.errors import ConfigError, ProdflowError
from prodflow.files import write_text

_ESSENTIAL = ("firm", "output or revenue", "duplicates")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="the data: a file, several, or a glob in quotes")
    parser.add_argument(
        "-o",
        "--output",
        "--configfile",
        default=str(USER_CONFIG),
        help="where to write (default: %(default)s; - prints)",
    )
    parser.add_argument("--name", help="the dataset's name (default: the file's)")
    parser.add_argument(
        "--layout", choices=["generic", "compustat", "esee", "census"], help="default: guessed from the columns"
    )
    parser.add_argument(
        "--read", action="append", default=[], metavar="KEY=VALUE", help="a `read` setting, such as sheet=Data"
    )
    pairs: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "dest": "answers"}
    parser.add_argument(
        "--role", "--roles", metavar="ROLE=COLUMN", help="a role's column, as in capital=K labor=L1,L2", **pairs
    )
    parser.add_argument("--set", metavar="KEY=VALUE", help="a dataset's setting, such as scale=logs", **pairs)
    parser.add_argument("--no-questions", action="store_true", help="on a terminal, write questions and do not ask")
    parser.add_argument("--replace", action="store_true", help="replace an existing config, and keep it as FILE.bak")


def run(args: argparse.Namespace) -> int:
    target = Path(args.output).expanduser()
    if args.output != "-" and target.exists() and not args.replace:
        raise ConfigError(
            f"{target} exists, and is left as it is. Add --replace, choose another file with --output, or `-` to print"
        )
    answers = Answers()
    for pair in args.answers:
        record(answers, pair)
    read = _read_settings(args.read)
    path = args.files[0] if len(args.files) == 1 else args.files
    files = data_files(Files(path=path))
    guess = partial(draft_dataset, files, validate(ReadOptions, read, ("--read",)), args.layout)
    on_terminal = sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty() and not args.no_questions
    draft = interview(guess, answers) if on_terminal else guess(answers)
    read = draft.settings.pop("read", {}) | read
    layout = draft.settings.pop("layout")
    draft.settings = {"path": path, "layout": layout} | ({"read": read} if read else {}) | draft.settings

    name = args.name or _dataset_name(files)
    cleaned, problem = None, None
    try:
        cleaned = clean_dataset(validate(Source, draft.as_settings(), ("datasets", name)))
    except ProdflowError as error:
        # While one of these is open there is no config to try, and the question says it better.
        problem = error if draft.questions.keys().isdisjoint(_ESSENTIAL) else None
    proposals = propose(cleaned, layout)
    text = starter_config(name, draft, proposals)
    if args.output == "-":
        print(text)
    else:
        try:
            if target.exists():
                print(_back_up(target))
            write_text(text + "\n", target)
        except OSError as error:
            raise ConfigError(f"cannot write {target}: {error.strerror}") from None
        flag = "" if target == USER_CONFIG else f" --configfile {shlex.quote(str(target))}"
        print(f"{name}: {layout} layout", *_account(draft, cleaned.warnings if cleaned else [], proposals), sep="\n")
        print(
            f"\nWrote {target}. Correct it where needed, then: prodflow check{flag} && prodflow run{flag}", flush=True
        )
    for line in _open_questions(draft):
        print(line, file=sys.stderr)
    if problem:
        print(f"\nThis must be settled before a run: {problem}", file=sys.stderr)
    return 0


def _back_up(config: Path) -> str:
    """Copy it to FILE.bak, and say so. An earlier copy may be all that is left of the user's edits, so it stays too."""
    copy, account = Path(f"{config}.bak"), f"The old config is kept as {config}.bak"
    if copy.exists():
        older = next(name for number in count(1) if not (name := Path(f"{copy}.{number}")).exists())
        copy.rename(older)
        account += f", and the copy that had this name as {older}"
    shutil.copyfile(config, copy)
    return f"{account}.\n"


def _open_questions(draft: Draft) -> Iterator[str]:
    if not draft.questions:
        return
    yield "\n  What could not be settled"
    for number, (key, question) in enumerate(draft.questions.items(), 1):
        yield wrapped(question, f"    {number}.  ")
        yield from (wrapped(draft.describe(name), " " * 10) for name in draft.candidates.get(key, ()))
    roles = [role for key in draft.questions if (role := key.split(" or ")[0]) in Columns.model_fields]
    flags = (
        f"--role {' '.join(f'{role}=COLUMN' for role in roles)}" if roles else "--role ROLE=COLUMN or --set KEY=VALUE"
    )
    advice = f"To have the scale, shares and estimators settled anew, repeat the command with --replace {flags}"
    yield "\n" + wrapped(f"{advice}. Or answer in the config. No run starts while a question is open.", "  ")


def _dataset_name(files: Sequence[Path]) -> str:
    """`census_2008.dta` and `census_2009.dta` are `census`."""
    stems = [file.name.split(".")[0] for file in files]
    undated = {re.sub(r"\d+", "", stem) for stem in stems}
    stem = undated.pop() if len(undated) == 1 < len(set(stems)) else stems[0]
    return re.sub(r"\W+", "_", stem).strip("_") or "data"


def _account(draft: Draft, warnings: Sequence[str], proposals: Sequence[Proposal]) -> Iterator[str]:
    def shown(value: Any) -> str:
        return ", ".join(value) if isinstance(value, list) else value if isinstance(value, str) else json.dumps(value)

    roles = {role: draft.columns[role] for role in Columns.model_fields if role in draft.columns}
    settings = {key: value for key, value in draft.settings.items() if key in draft.reasons}
    for title, chosen in (("Roles", roles), ("Settings", settings)):
        yield from section(title, {key: f"{shown(value)} ({draft.reasons[key]})" for key, value in chosen.items()})
    yield from section("Estimators", {proposal.method: proposal.reason for proposal in proposals if proposal.chosen})
    yield from numbered("Worth a look", dict.fromkeys([*draft.notes, *warnings]))


def _read_settings(pairs: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals:
            raise ConfigError(f"--read takes KEY=VALUE, such as sheet=Data, but got `{pair}`")
        is_list = key in ReadOptions.model_fields and ReadOptions.model_fields[key].default == ()
        settings[key] = value.split(",") if is_list else value
    return settings
