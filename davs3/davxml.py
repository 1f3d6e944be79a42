"""XML in and out. What clients send is parsed warily; what we send is written as text, for speed.

In our own documents the prefix `D` is `DAV:`, and there is no default namespace.
"""

from copy import copy
from functools import lru_cache
from typing import Final
from xml.etree.ElementTree import Element, ParseError, tostring
from xml.sax.saxutils import quoteattr

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from davs3.errors import Invalid
from davs3.volume.paths import UNLISTABLE

MEDIA_TYPE: Final = "application/xml; charset=utf-8"
DECLARATION: Final = '<?xml version="1.0" encoding="utf-8"?>\n'
LANG: Final = "{http://www.w3.org/XML/1998/namespace}lang"

MAX_BYTES: Final = 1 << 20
MAX_NESTING: Final = 64


def parse(body: bytes, root: str | None = None) -> Element:
    try:
        document: Element = fromstring(body, forbid_dtd=True)
    except DefusedXmlException:
        raise Invalid("XML with a DTD or entities is not accepted") from None
    except (ParseError, ValueError, LookupError) as error:
        raise Invalid(f"the body is not well-formed XML: {error}") from None
    if root and document.tag != root:
        raise Invalid(f"the body should be {root}, not {document.tag}")
    level = [document]
    for _ in range(MAX_NESTING):
        if not (level := [child for element in level for child in element]):
            return document
    raise Invalid(f"XML can be nested at most {MAX_NESTING} deep")


def serialize(element: Element, lang: str | None = None) -> str:
    """An element as text that stands alone, with the `xml:lang` that it inherits."""
    alone = copy(element)
    alone.tail = None
    if lang is not None:
        alone.attrib = {LANG: lang, **element.attrib}
    return tostring(alone, encoding="unicode").replace("\r", "&#13;")


def escape(text: str) -> str:
    return (
        text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\r", "&#13;")
    )


def tags(name: str) -> tuple[str, str]:
    """The start and end tags for a name in the form `{namespace}local`."""
    namespace, _, local = name.removeprefix("{").rpartition("}")
    if namespace == "DAV:":
        return f"<D:{local}>", f"</D:{local}>"
    if namespace == LANG[1:].rpartition("}")[0]:
        return f"<xml:{local}>", f"</xml:{local}>"
    if namespace:
        return f"<x:{local} xmlns:x={quoteattr(namespace)}>", f"</x:{local}>"
    return f"<{local}>", f"</{local}>"


def element(name: str, content: str = "") -> str:
    start, end = tags(name)
    return f"{start}{content}{end}" if content else f"{start[:-1]}/>"


@lru_cache(maxsize=256)
def as_element(name: str, stored: str) -> str:
    """A stored value as the element `name`.

    WebDAV clients store that very element. A program may store any text through the library,
    and must not be able to break a listing with it.
    """
    try:
        return serialize(parse(stored.encode(), name))
    except (Invalid, UnicodeError):
        return element(name, escape(UNLISTABLE.sub("\ufffd", stored)))


def document(name: str, content: str) -> bytes:
    """A whole document whose root is `DAV:name`."""
    return f'{DECLARATION}<D:{name} xmlns:D="DAV:">{content}</D:{name}>'.encode()
