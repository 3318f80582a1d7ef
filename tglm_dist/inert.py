"""Keeping users' text from being run by a spreadsheet."""


def inert(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe.

    So does text after a semicolon, where a spreadsheet in many locales starts a new cell.
    """
    if not isinstance(value, str):
        return value
    starts = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
    return ";".join(
        "'" + part if part.lstrip(' \t\r"').startswith(starts) else part for part in value.split(";")
    )
