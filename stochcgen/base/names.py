"""Keeping apart names that are made from a user's own."""

from collections.abc import Callable, Iterable


def distinct(names: Iterable[str], is_reserved: Callable[[str], bool] = lambda name: False) -> list[str]:
    """The names in order. One that is reserved, or repeats an earlier one, gets underscores until it is new."""
    wanted = list(names)
    taken = set(wanted)
    given: dict[str, None] = {}  # a set that keeps its order
    for name in wanted:
        if name in given or is_reserved(name):
            while name in taken or is_reserved(name):
                name += "_"
            taken.add(name)
        given[name] = None
    return list(given)
