"""Reading XML labels."""

from __future__ import annotations

import codecs
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from apro_mm.data.files import decode_text, read_bytes
from apro_mm.errors import InputError

MAX_XML_BYTES = 2**26
DECLARATION = r"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)[^>]*>"""


def read_xml(path: str | Path) -> Element:
    """The root element. Tags and attributes are lower-cased, and tags lose their namespace."""
    data = read_bytes(path, MAX_XML_BYTES)
    # The parser knows few code pages, and a declaration often outlives a change of encoding.
    declared = re.match(DECLARATION.encode(), data)
    try:
        name = codecs.lookup(declared[1].decode()).name if declared else "utf"
        text = decode_text(data, path) if name.startswith("utf") else data.decode(name)
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except DefusedXmlException:
        raise InputError(
            f"{path}: XML entities are refused, as they can expand without end"
        ) from None
    except (ParseError, LookupError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not valid XML ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
        element.attrib = {name.lower(): value for name, value in element.attrib.items()}
    return root


def text_of(element: Element, path: str) -> str:
    text = element.findtext(path)
    if text is None:
        raise KeyError(f"<{path}>")
    return text.strip()
