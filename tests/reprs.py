"""Finding the `repr` of an object, an enum, a collection or bytes in a message."""

import re

_REPR = re.compile(
    r"""(?x)
      <[\w.]+(:\ |\ object|\ at\ 0x|\ ')    # <Reason.LINE: 'line'>, <Foo object at 0x1>
    | \b[A-Z]\w*\((\w+=|['"(0-9)])          # Move(pile=5), KeyError('x'), Wait()
    | \b[A-Z][a-z]\w*\.[A-Z_]{2,}\b         # Disconnect.FULL
    | [\[({]\(?'[^']*'[,:\])}]              # ['a'], ('a', 'b'), {'a': 1}
    | '[^']*',\ '                           # 'a', 'b'
    | \bb['"]
    """
)


def with_reprs(lines):
    return [line for line in lines if _REPR.search(line)]
