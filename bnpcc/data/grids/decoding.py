"""Bytes in, text out."""

import codecs
import re
import unicodedata

from bnpcc._core.errors import BnpccError
from bnpcc.data.table.notes import Notes, option

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode(name: str, content: bytes, encoding: str | None, notes: Notes) -> str:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-16, UTF-8 or Windows-1252."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(codec) if codec else _utf8_or_western(name, content, notes)
        text.encode()  # a few codecs let lone surrogates through
    except LookupError as error:
        raise BnpccError(f"encoding {encoding!r} is unknown. Try cp1252 or shift_jis.") from error
    except UnicodeError as error:
        raise BnpccError(
            f"{name} is not {codec or 'UTF-8 or Windows-1252'} text ({error}). Save it as UTF-8, "
            f"or name its encoding, as in {option('encoding', 'cp1251')}."
        ) from error
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
    if "\0" in text:
        raise BnpccError(f"{name} holds binary data, not a table. Save it as CSV, xlsx or Parquet.")
    if re.match(r'\s*(<!doctype|<html|<\?xml|<table|\{\s*"|\[\s*[\[{])', text[:200], re.I):
        raise BnpccError(
            f"{name} is a web page, XML or JSON, not a table. Download or save it as CSV."
        )
    text = unicodedata.normalize("NFC", text)  # macOS stores accents as separate characters
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:2000]
    for codec, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return codec
    return None


def _utf8_or_western(name: str, content: bytes, notes: Notes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        text = content.decode("cp1252")
    # Western words have an accent here and there; a run means another script, or some UTF-8.
    garbled = re.search(r"[^\0-\x7f\xa0]{3}|Ã[^\0-\x7f]", text[:10_000]) is not None
    notes.add(
        f"{name} is not UTF-8 and was read as Windows-1252. If names look wrong, name its "
        f"encoding, as in {option('encoding', 'cp1251')}.",
        serious=garbled,
    )
    return text
