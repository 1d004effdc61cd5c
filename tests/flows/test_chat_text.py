import unicodedata

from flows.chat_text import inert


def test_an_area_code_makes_no_mention_or_link_and_reads_the_same():
    message = "broken by <!channel>, @here, [01001](https://example.org) and 01003 (-2.5)"
    sent = inert(message)
    assert not [mark for mark in ("<", ">", "@here", "](", "://") if mark in sent]
    assert unicodedata.normalize("NFKC", sent).replace("\u2060", "") == message
