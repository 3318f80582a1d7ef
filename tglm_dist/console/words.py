"""The commands' messages, for someone who has no terminal."""

import re

from tglm_dist.errors import RefusedError

# Where the console does what a command does.
_PAGES = {
    "study new": "the New study page",
    "study list": "the Studies page",
    "study create": "the Rounds page",
    "study update": "the Rounds page",
    "study amend": "“Mend the wording” on the Rounds page",
    "round open": "the Rounds page",
    "round close": "the Rounds page",
    "round cancel": "the Rounds page",
    "round list": "the Rounds page",
    "round forget": "“Erase the amounts” on the Rounds page",
    "checks sample": "the Spot checks page",
    "checks give": "its form",
    "payouts export": "the Payouts page",
    "payouts confirm": "the Payouts page",
    "serve": "the Cluster page",
}
_COMMAND = re.compile(rf"(\b[Rr]un )?`tglm ({'|'.join(_PAGES)})\b[^`]*`")
_PHRASES = {
    r" (from|of) `tglm fleet`": "",
    r", as in --assume '[^']*' --assume '[^']*'": ", under “What you expect”",
    r"--pilot can": "a pilot can",
    r"; --repeat sets [^.]*": "",
    r"use --assume for": "say what you expect of",
    r", or give a pilot": "",
    r"--(effect|precision) '([^']*)'": r"\2",
    r"(?:with |add |give )?--after-restore": "the box for a restored backup ticked",
    r"^Warning: ": "",
    r"^: '.*' needs min below max$": "the lowest answer must be below the highest",
}


def plainly(text: str) -> str:
    """As a sentence, with pages in place of commands."""
    text = _COMMAND.sub(lambda found: "use " * bool(found[1]) + _PAGES[found[2]], text)
    for pattern, words in _PHRASES.items():
        text = re.sub(pattern, words, text)
    text = text.strip().removeprefix(": ")
    # A name keeps its case.
    text = text[:1].upper() + text[1:] if re.match(r"[a-z]+[ ,]", text) else text
    return text if text.endswith((".", "?", ":")) else f"{text}."


def explained(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "This computer ran out of memory. Close other programs, or try a smaller size."
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else plainly(str(error))
    return plainly(error.args[1] if isinstance(error, RefusedError) else str(error))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
