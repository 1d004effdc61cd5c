"""Text that a chat service shows as it is, whichever markup the service reads."""

import re

# Escapes differ between services, and the Slack block undoes those of mentions and links.
_WIDE_BRACKETS = str.maketrans("<>", "\uff1c\uff1e")
_WORD_JOINER = "\u2060"


def inert(text: str) -> str:
    """`text` with no mention, link or tag left in it. It reads the same."""
    return re.sub(r"@|\](?=\()|:(?=//)", rf"\g<0>{_WORD_JOINER}", text.translate(_WIDE_BRACKETS))
