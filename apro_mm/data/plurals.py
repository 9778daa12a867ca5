"""Counts for messages."""


def counted(count: int, noun: str) -> str:
    """Such as "1 class" or "1,200 boxes". The noun's plural must be regular."""
    if count != 1:
        noun += "es" if noun.endswith(("s", "x")) else "s"
    return f"{count:,} {noun}"
