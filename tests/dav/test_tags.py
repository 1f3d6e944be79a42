"""Tags through PROPPATCH and PROPFIND."""

import pytest

from davs3.errors import Invalid

T = "{urn:davs3:tags}"


def update(dav, path, content, **options):
    body = (
        '<D:propertyupdate xmlns:D="DAV:" xmlns:t="urn:davs3:tags">'
        f"<D:set><D:prop>{content}</D:prop></D:set></D:propertyupdate>"
    )
    return dav.request("PROPPATCH", path, body, **options)


def tags(dav, path):
    (found,) = dav.propfind(path).properties().values()
    return {
        name.removeprefix(T): (each.get("type"), [value.text or "" for value in each])
        for name, each in found.items()
        if name.startswith(T)
    }


def test_every_form_is_read_back_in_one(dav, volume):
    dav.put("/f")
    update(
        dav,
        "/f",
        '<t:year type="integer"> +02021 </t:year><t:note>a &amp; b </t:note><t:empty/>'
        "<t:crew>\n <t:value>zoë</t:value>\n <t:value>7</t:value>\n</t:crew>"
        '<t:ends type="integer"><t:value>-9223372036854775808</t:value>'
        "<t:value>9223372036854775807</t:value></t:ends>",
    )
    assert tags(dav, "/f") == {
        "year": ("integer", ["2021"]),
        "note": ("string", ["a & b "]),
        "empty": ("string", [""]),
        "crew": ("string", ["zoë", "7"]),
        "ends": ("integer", [str(-(2**63)), str(2**63 - 1)]),
    }
    dav.proppatch("/f", {f"{T}{name}": None for name in ("note", "empty", "ends")})
    assert volume.tags(f"{dav.base}/f") == {"year": (2021,), "crew": ("zoë", "7")}


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ('<t:n type="integer">soon</t:n>', "64-bit"),
        ('<t:n type="integer"/>', "64-bit"),
        ('<t:n type="integer">1.5</t:n>', "64-bit"),
        ('<t:n type="integer">\u0661</t:n>', "64-bit"),
        ('<t:n type="integer">9223372036854775808</t:n>', "64-bit"),
        ('<t:n type="integer"><t:value>1</t:value><t:value>x</t:value></t:n>', "64-bit"),
        ('<t:n type="float">1</t:n>', "string or integer"),
        ("<t:n>a<t:value>b</t:value></t:n>", "either text"),
        ("<t:n><value>b</value></t:n>", "either text"),
        ("<t:n><t:value><t:value/></t:value></t:n>", "either text"),
    ],
)
def test_a_wrong_type_is_refused_and_nothing_is_set(dav, bad, cause):
    dav.put("/f")
    reply = update(dav, "/f", f"<t:good>yes</t:good>{bad}", check=207)
    assert [list(*reply.properties(s).values()) for s in (409, 424)] == [[f"{T}n"], [f"{T}good"]]
    assert cause in reply.xml.findtext(".//{DAV:}responsedescription")
    assert tags(dav, "/f") == {}


def test_tags_follow_a_file(dav, volume):
    dav.put("/f", "one")
    volume.tag(f"{dav.base}/f", {"year": 2021, "note": "<\r\n>"})
    dav.put("/f", "two")
    dav.move("/f", "/moved")
    dav.copy("/moved", "/copy")
    dav.delete("/moved")
    volume.restore(f"{dav.base}/moved")
    wanted = {"year": ("integer", ["2021"]), "note": ("string", ["<\r\n>"])}
    assert tags(dav, "/moved") == tags(dav, "/copy") == wanted
    assert [each.entry.name for each in volume.find("year = 2021", dav.base)] == ["copy", "moved"]


@pytest.mark.parametrize(
    "changes",
    [{"a": [1, "b"]}, {"a": 1.5}, {"a": True}, {"a": 2**63}, {"a": "\0"}, {"a": b"x"}]
    + [{name: 1} for name in ("", "1a", "a b", "a:b", "a>", "\u00aa", "x" * 256)],
)
def test_the_library_refuses_what_is_no_tag(dav, volume, changes):
    with pytest.raises(Invalid):
        volume.tag(dav.base, {"good": 1} | changes)
    assert volume.tags(dav.base) == {}
