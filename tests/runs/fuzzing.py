"""Seeded changes to documents and to bytes."""

import copy
import math

ODD_VALUES = [
    *(None, True, 0, -1, 2, 0.5, 1e308, 1e-320, 10**400, math.nan, math.inf),
    *("", " ", "u", "c", "s", "1/0", "1,5", "[1 2; 3]", "[]", ";", "1e999", "\0", "\ud800", "x" * 5000, "<b>"),
    *([], [[]], [[], []], [1], [1, 2], [[1, 2], [3, 4]], [[[1]]], [None], ["u", "u"], [{}], [[1], 2]),
    *({}, {"": 1}, {"u": {}}, {"file": "."}, {"D": 1}),
]


def places(value):
    """Each (container, key) in a document."""
    for key in list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


def mutated(document, rng):
    """A copy in which a value or two are removed, wrapped, replaced or moved."""
    document = copy.deepcopy(document)
    for _ in range(rng.choice([1, 1, 2])):
        everywhere = list(places(document))
        (holder, key), (other, other_key), choice = rng.choice(everywhere), rng.choice(everywhere), rng.random()
        if choice < 0.15:
            del holder[key]
        elif choice < 0.25:
            holder[key] = [holder[key]] * rng.choice([1, 2])
        elif choice < 0.4:
            holder[other_key if isinstance(holder, dict) else key] = copy.deepcopy(other[other_key])
        else:
            holder[key] = copy.deepcopy(rng.choice(ODD_VALUES))
    return document


def damaged(content, rng):
    """The bytes, with a stretch lost, doubled or overwritten."""
    start, length = rng.randrange(len(content)), rng.choice([1, 1, 2, 8, 60])
    patch = rng.choice(
        [
            b"",
            content[start : start + length] * 2,
            rng.randbytes(length),
            bytes(rng.choices(b'[]{}",.=e-9\n', k=length)),
        ]
    )
    return content[:start] + patch + content[start + length :]
