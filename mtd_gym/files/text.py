"""Reading a file as text, in whichever encoding Windows or a spreadsheet saved it."""

import codecs
import stat
import warnings
from collections.abc import Sequence
from pathlib import Path

from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In order of preference. Latin-1 decodes any bytes, so one of these always fits.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp932", "cp936", "cp949", "cp950", "cp874"),  # Windows in East Asia and Thailand
    *("cp850", "cp437", "cp852", "cp866"),  # DOS
    *("mac_roman", "latin_1"),
)
_ZIP_SIGNATURE = b"PK\x03\x04"  # xlsx and ods
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # xls
_DOS_END_OF_FILE = "\x1a"
_BYTES_SAMPLED_FOR_UTF16 = 2000


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a regular file of at most ``limit`` bytes. Any failure is an `InputError`."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("this is not a regular file; give the path of one")
        if status.st_size > limit:
            raise InputError(f"the file's size is over the limit of {limit // 2**20} MiB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the file ({error.strerror}); check the path") from None


def is_workbook(data: bytes) -> bool:
    """Whether a file's content begins as a workbook's does. Any zip archive passes too."""
    return data.startswith((_ZIP_SIGNATURE, _OLE_SIGNATURE))


def decode(
    data: bytes, encoding: str | None = None, names: Sequence[str] | None = None
) -> tuple[str, str]:
    """Decode a file's content.

    A byte-order mark decides the encoding, or else ``encoding`` does. With neither, we try UTF-16
    and UTF-8. Anything else is in a legacy code page, which the file does not name.

    Args:
        data: The content.
        encoding: The scenario's ``csv.encoding``, if it has one.
        names: Names that the text may hold. We take the code page that spells most of them.
            With None we take the first that fits, usually Windows-1252, and warn.

    Returns:
        The text, with line feeds as its only line breaks, and the name of its encoding.
    """
    if is_workbook(data):
        raise InputError("this is a workbook or an archive; give a YAML or JSON file")
    known = _encoding_by_byte_order_mark(data) or encoding or _utf16_without_mark(data)
    encoding = known or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeError:
        if known:
            raise InputError(f"the file is not valid {known}; save it again as UTF-8") from None
        text, encoding = _decode_code_page(data, names)
    if "\0" in text:
        raise InputError("the file holds binary data; save it as UTF-8 text")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE), encoding


def _encoding_by_byte_order_mark(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    return None


def _utf16_without_mark(data: bytes) -> str | None:
    """Recognise UTF-16 by the null byte that it puts beside each ASCII character."""
    sample = data[:_BYTES_SAMPLED_FOR_UTF16]
    even_nulls = sample[0::2].count(0)
    odd_nulls = sample[1::2].count(0)
    # A character takes two bytes, so this asks that over a quarter of the characters be ASCII.
    if max(even_nulls, odd_nulls) <= len(sample) / 8:
        return None
    return "utf-16-le" if odd_nulls > even_nulls else "utf-16-be"


def _decode_code_page(data: bytes, names: Sequence[str] | None) -> tuple[str, str]:
    """The text and the name of the first code page that spells most of the names."""
    wanted = [fields.fold(name) for name in names or () if not name.isascii()]
    best_text = best_page = ""
    most_found = -1
    for page in _CODE_PAGES:
        try:
            text = data.decode(page)
        except UnicodeError:
            continue
        folded = fields.fold(text) if wanted else ""
        found = sum(name in folded for name in wanted)
        if found > most_found:
            best_text, best_page, most_found = text, page, found
        if most_found == len(wanted):
            break
    if names is None:
        warnings.warn(
            f"a file is not UTF-8 and was read as {best_page}; if names look wrong, save it as "
            "UTF-8",
            stacklevel=2,
        )
    return best_text, best_page
