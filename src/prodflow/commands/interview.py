"""The answers to `prodflow init`, from its arguments or from a terminal."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any

import yaml

from prodflow.commands.sections import wrapped
from prodflow.config.columns import Columns
from prodflow.config.source import Source
from prodflow.config.validation import validate
from prodflow.data.guess import Answers, Draft
from prodflow.data.parsing.names import close_names
from prodflow.errors import ConfigError, ProdflowError

_SETTINGS = [name for name in Source.model_fields if name not in ("path", "layout", "read", "columns")]
_KINDS = {
    "output or revenue": {
        "sales or output, as a sum of money": ["revenue={}"],
        "a quantity, or deflated": ["output={}"],
        "value added": ["output={}", "output_type=value_added"],
    },
    "materials or materials_cost": {
        "their cost, in the unit of revenue": ["materials_cost={}"],
        "a quantity, or deflated": ["materials={}", "materials_cost="],
    },
}
_CHOICES = {
    "output_type": {"gross output": ["output_type=gross"], "value added": ["output_type=value_added"]},
    "logs": {"all amounts are in levels": ["scale=levels"], "all are in natural logs": ["scale=logs"]},
}


def record(answers: Answers, pair: str) -> None:
    """`capital=K`, `labor=` for none, or a setting such as `scale=logs`."""
    key, equals, text = (part.strip() for part in pair.partition("="))
    key = "labor" if key == "labour" else key
    if not equals:
        raise ConfigError(f"give a role and its column, as in capital=K, or a setting, as in scale=logs, not `{pair}`")
    if key in Columns.model_fields:
        answers.roles[key] = [text] if text else []
    elif key in _SETTINGS:
        answers.settings[key] = text if key == "keep" else _value(key, text)
    else:
        hint = "".join(f" Did you mean `{name}`?" for name in close_names(key, [*Columns.model_fields, *_SETTINGS]))
        raise ConfigError(f"`{key}` is no role or setting.{hint} The roles are: {', '.join(Columns.model_fields)}")


def _value(key: str, text: str) -> Any:
    try:
        value = yaml.safe_load(text)
    except yaml.YAMLError:
        raise ConfigError(
            f"the value of `{key}` must be written as in a config, such as {{a: 1}}, not {text}"
        ) from None
    layout = key if key in ("compustat", "esee", "census") else "generic"
    needed = {
        "path": "-",
        "layout": layout,
        "columns": {"output": "y"},
        "scale": "logs" if key == "zero_means_none" else "levels",
    }
    validate(Source, needed | {key: value})
    return value


def candidates(draft: Draft, key: str) -> Iterator[str]:
    for number, name in enumerate(draft.candidates.get(key, ()), 1):
        yield f"{number}) {draft.describe(name)}"


def interview(guess: Callable[[Answers], Draft], answers: Answers) -> Draft:
    """Asks one question at a time and guesses anew, since an answer may settle other questions or raise new ones."""
    draft, left_open = guess(answers), set[str]()
    while key := next((key for key in draft.questions if key not in left_open), None):
        _say("", wrapped(draft.questions[key].split(" Name it under")[0], ""))
        trial = deepcopy(answers)
        try:
            pairs = _ask(draft, key)
            if pairs is None:
                left_open.add(key)
                continue
            for pair in pairs:
                record(trial, pair)
            if not pairs:
                trial.accepted.add(key)
            draft, answers = guess(trial), trial
        except EOFError:
            break
        except ProdflowError as error:
            _say(wrapped(str(error), "  "))
    return draft


def _ask(draft: Draft, key: str) -> Sequence[str] | None:
    """What to record: nothing if the guess stands, and None to leave the question open."""
    roles = key.split(" or ")
    if key in _CHOICES:
        return _choose(_CHOICES[key])
    if key not in draft.candidates or not Columns.model_fields.keys() >= set(roles):
        reply = _prompt("Type ok if all is right, ROLE=COLUMN or SETTING=VALUE to correct it, or Enter to skip: ")
        return None if not reply else [] if reply.lower() in ("ok", "y", "yes") else [reply]
    _say(*(wrapped(line, "  ") for line in candidates(draft, key)))
    reply = _prompt("Type a number, a column's name, none if there is none, or Enter to skip: ")
    numbered = {str(number): name for number, name in enumerate(draft.candidates[key], 1)}
    if not reply:
        return None
    if reply.lower() == "none":
        return [f"{roles[0]}="]
    if "=" in reply:
        return [reply]
    name = ",".join(numbered.get(part.strip(), part) for part in reply.split(","))
    _say(*([f"What does `{name}` measure?"] if key in _KINDS else []))
    pairs = _choose(_KINDS[key]) if key in _KINDS else [f"{key}={{}}"]
    return pairs and [pair.format(name) for pair in pairs]


def _choose(options: Mapping[str, list[str]]) -> list[str] | None:
    numbered = {str(number): text for number, text in enumerate(options, 1)}
    _say(*(f"  {number}) {text}" for number, text in numbered.items()))
    while (reply := _prompt("Type a number, or Enter to skip: ")) not in ("", *numbered):
        _say(f"  The numbers are {', '.join(numbered)}.")
    return options[numbered[reply]] if reply else None


def _say(*lines: str) -> None:
    """The standard output may be the config itself."""
    for line in lines:
        print(line, file=sys.stderr)


def _prompt(text: str) -> str:
    print(text, end="", file=sys.stderr, flush=True)
    return input().strip()
