"""A quick way to split a long text in which few cells differ, as in a log of dates and names.

Making a Python string of every cell takes most of the time to read such a file. Here compiled code
finds the equal cells in the bytes, and only the distinct ones become strings.
"""

import numpy as np

from mtd_gym.utils.jit import jit

_MOST_DISTINCT = 50_000
_SLOTS = 2**17  # of the hash table, which is then never half full
_EMPTY = -1
_LINE_BREAK = ord("\n")
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
_SLOT_SHIFT = np.uint64(64 - 17)  # a product's highest bits are its best mixed
_MOST_PROBES = 200  # far more than chance needs, and it bounds the time for any input


def split_repeated_cells(text: str, delimiter: str, cell_count: int) -> np.ndarray | None:
    """The trimmed cells of a text with no quotes, row after row, or None if too many differ.

    The result is also None if too many cells collide in the hash table.

    Args:
        text: With no line break at its end.
        delimiter: One ASCII character.
        cell_count: The number of cells in the text.

    Returns:
        An array of strings with shape (cell_count,), in which equal cells share one string.
    """
    content = text.encode(errors="surrogatepass") + b"\n"
    indices = np.empty(cell_count, np.int32)
    spans = np.empty((_MOST_DISTINCT, 2), np.int64)
    distinct_count = _index_cells(np.frombuffer(content, np.uint8), ord(delimiter), indices, spans)
    if distinct_count < 0:
        return None
    distinct = [
        content[start:end].decode(errors="surrogatepass").strip()
        for start, end in spans[:distinct_count].tolist()
    ]
    return np.array(distinct, object).take(indices)


@jit
def _index_cells(
    content: np.ndarray, delimiter: int, indices: np.ndarray, spans: np.ndarray
) -> int:
    """Number the distinct cells, with a hash table. Returns their count, or −1 on giving up.

    Args:
        content: The bytes of the text. A delimiter or a line break ends every cell.
        delimiter: Its byte.
        indices: Is filled with the number of each cell.
        spans: Is filled with the start and the end of each distinct cell's first occurrence.
    """
    table = np.full(_SLOTS, _EMPTY, np.int32)
    distinct_count = 0
    start = 0
    for cell in range(len(indices)):
        end = start
        digest = np.uint64(0)
        while content[end] != delimiter and content[end] != _LINE_BREAK:
            digest = (digest + content[end]) * _HASH_MULTIPLIER
            end += 1

        slot = np.int64(digest >> _SLOT_SHIFT)
        probes = 0
        while table[slot] != _EMPTY:
            known_start = spans[table[slot], 0]
            is_equal = spans[table[slot], 1] - known_start == end - start
            if is_equal:
                for offset in range(end - start):
                    is_equal &= content[known_start + offset] == content[start + offset]
            if is_equal:
                break
            slot = np.int64((slot + 1) % _SLOTS)
            probes += 1
            if probes > _MOST_PROBES:
                return -1

        if table[slot] == _EMPTY:
            if distinct_count == len(spans):
                return -1
            table[slot] = distinct_count
            spans[distinct_count, 0] = start
            spans[distinct_count, 1] = end
            distinct_count += 1
        indices[cell] = table[slot]
        start = end + 1
    return distinct_count
