"""Bytes in, text out."""

import codecs
import re
import unicodedata
from contextlib import suppress

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, inform, report
from bnpcc.data.table.notes import option

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Windows' code pages, each with words for "date" and "close" that show a header to be in it.
_CODE_PAGES = {
    "gb18030": ("日期", "收盘", "交易时间"),
    "cp950": ("日期", "收盤"),
    "cp932": ("日付", "終値", "年月日"),
    "cp949": ("날짜", "일자", "종가"),
    "cp1251": ("Дата", "ДАТА"),
}
_HEAD_BYTES = 2_000


def decode(name: str, content: bytes, encoding: str | None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else as the content suggests."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(codec) if codec else _decode_undeclared(name, content)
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
    head = content[:_HEAD_BYTES]
    for codec, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return codec
    return None


def _decode_undeclared(name: str, content: bytes) -> str:
    """Decode as UTF-8, else by the code page that gives a known header, else as Windows-1252."""
    with suppress(UnicodeDecodeError):
        return content.decode()
    for codec, words in _CODE_PAGES.items():
        head = content[:_HEAD_BYTES].decode(codec, errors="ignore")
        if any(word in head for word in words):
            with suppress(UnicodeDecodeError):
                decoded = content.decode(codec)
                text = f"{name} is not UTF-8 and was read as {codec}, by the words in its header."
                inform(Note(text, "data.encoding_guessed", values={"encoding": codec}))
                return decoded
    decoded = content.decode("cp1252")
    # Western words have an accent here and there; a run means another script, or some UTF-8.
    is_garbled = re.search(r"[^\0-\x7f\xa0]{3}|Ã[^\0-\x7f]", decoded[:10_000]) is not None
    text = (
        f"{name} is not UTF-8 and was read as Windows-1252. If names look wrong, name its "
        f"encoding, as in {option('encoding', 'cp1251')}."
    )
    note = Note(text, "data.encoding_guessed", values={"encoding": "cp1252"})
    report(note, is_serious=is_garbled)
    return decoded
