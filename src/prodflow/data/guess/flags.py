"""What a survey says about its own rows: a flag for exit, a weight, and codes for no answer."""

from prodflow.data.guess.draft import Draft
from prodflow.data.guess.vocabulary import NO_ANSWER


def guess_flags(draft: Draft) -> None:
    frame = draft.frame
    for name in draft.named("exit"):
        if "year" in draft.columns and set(frame[name].drop_nulls().unique()) in ({0, 1}, {1}):
            draft.assign("exit", name, draft.readings[name].why)
            break
    for name in draft.named("sampling_weight"):
        if frame[name].dtype.is_numeric() and (frame[name] > 0).all() and not frame[name].has_nulls():
            draft.assign("sampling_weight", name, draft.readings[name].why)
            break
    for name, reading in draft.readings.items():
        if name.lower() in NO_ANSWER and reading.concept == "revenue":
            draft.choose("read", {"missing": NO_ANSWER[name.lower()]}, "this survey's codes for no answer")
