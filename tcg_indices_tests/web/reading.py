import html
import re


def text(answer, status=200):
    """A page as one reads it."""
    assert answer.status_code == status, answer.text
    words = re.sub(r"""<(?:[^>"']|"[^"]*"|'[^']*')*>""", " ", answer.text)
    return " ".join(html.unescape(words).split())
