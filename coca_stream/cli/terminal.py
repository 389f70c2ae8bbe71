"""Keeps users' text from acting on a terminal."""


def printable(text: str) -> str:
    """`text` with each control or invisible character written as its escape."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def printable_lines(text: str) -> str:
    """The same for a message of our own, whose line breaks stay."""
    return "\n".join(map(printable, text.split("\n")))
