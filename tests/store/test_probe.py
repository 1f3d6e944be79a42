"""The start-up probe, and the mode that does without conditions."""

import pytest

from davs3.errors import SetupError
from davs3.store import ABSENT, Conflict, Unconditional, require_conditions
from tests.store.proxy import refusal
from tests.support.stores import MemoryStore, SpyStore


def is_conditional(request):
    return "if-match" in request.headers or "if-none-match" in request.headers


def has_quoted_etag(request):
    return request.headers.get("if-match", "").startswith('"')


@pytest.mark.parametrize("header", ["If-None-Match", "If-Match"])
def test_a_store_that_ignores_a_condition_is_refused(s3, proxy, header):
    proxy.rule = proxy.without(header.lower())
    with pytest.raises(SetupError, match=f"ignores {header}.*--single-server"):
        require_conditions(s3)
    assert list(s3.scan()) == []


@pytest.mark.parametrize("reply", [refusal(501, "NotImplemented"), refusal(412, "No")])
def test_a_store_that_rejects_conditions_serves_only_a_single_server(s3, proxy, reply):
    proxy.when(is_conditional, lambda _: reply)
    with pytest.raises(SetupError, match="--single-server"):
        require_conditions(s3)
    Unconditional(s3).put("a", b"data", expect=ABSENT)
    assert [info.key for info in s3.scan()] == ["a"]


def test_a_store_that_hides_missing_keys_behind_403_is_refused(s3, proxy):
    def hide(request):
        reply = proxy.forward(request)
        return refusal(403, "AccessDenied") if reply.status == 404 else reply

    proxy.rule = hide
    with pytest.raises(SetupError, match="s3:ListBucket"):
        require_conditions(s3)


@pytest.mark.parametrize("header", ["if-none-match", "if-match"])
def test_the_probe_survives_colliding_with_itself(s3, proxy, header):
    proxy.when(lambda request: header in request.headers, proxy.lose_reply, times=1)
    require_conditions(s3)
    assert list(s3.scan()) == []


def test_a_store_that_wants_bare_etags_gets_them(s3, proxy):
    proxy.when(has_quoted_etag, lambda _: refusal(412, "PreconditionFailed"))
    require_conditions(s3)
    etag = s3.put("a", b"first")
    s3.put("a", b"second", expect=etag)
    with pytest.raises(Conflict):
        s3.put("a", b"third", expect=etag)
    assert sum(map(has_quoted_etag, proxy.requests)) == 1


def test_a_true_conflict_is_never_retried_with_a_bare_etag(s3, proxy):
    proxy.when(lambda request: not has_quoted_etag(request), proxy.without("if-match"))
    s3.put("a", b"first")
    with pytest.raises(Conflict):
        s3.put("a", b"second", expect="0" * 32)


def test_an_unconditional_store_passes_on_all_but_the_condition():
    spy = SpyStore(MemoryStore())
    store = Unconditional(spy)
    store.put("a", b"first")
    store.put("a", b"second", {"mode": "644"}, expect=ABSENT)
    store.copy("a", "b", 6, store.head("a").metadata)
    store.delete(["a"])
    assert not store.conditional
    assert [call.expect for call in spy.select("put")] == [None, None]
    assert [store.get(info.key, 6)[0] for info in store.scan()] == [b"second"]
    assert store.head("b").metadata == {"mode": "644"}
