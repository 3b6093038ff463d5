"""Text to words, in any script, and labels to text unless they are opaque ids."""

import collections
import functools
import re
import unicodedata
import urllib.parse
from collections.abc import Collection, Sequence

_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003ffff]+"
)
"""Thai, Lao, Burmese, Khmer, Japanese and Chinese, whose words are taken to be pairs of characters."""
_ASCII_WORD = re.compile("[A-Za-z0-9]+")
_CASE_CHANGE = re.compile(r"(?=[A-Z])(?:(?<=[a-z]{2})(?=.\w)|(?<=[A-Z\d])(?=.[a-z]{2})|(?<=[a-z][A-Z][a-z]))")
"""It splits `hasPointOfView` and `HVACZone`, but not `iPhone` or `McBride`."""
_IRI = re.compile(r"[A-Za-z][\w+.\-]*://|urn:")
_HASH = re.compile(r"(?i)[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|_:.*")
"""UUIDs and blank nodes."""
_DIGIT, _LONG_WORD = re.compile(r"\d"), re.compile(r"(?<![^\W_])[^\W\d_]{4,}(?![^\W_])")
_OPAQUE_SHARE = 0.75
"""A namespace is one of opaque ids if this share of its labels are a single word with a digit."""
_LONGEST_CODE, _GRAM = 6, 4
_SHORTEST_STEM, _LONGEST_SUFFIX, _SUFFIX_SHARE, _SUFFIX_RELIABILITY = 3, 3, 0.005, 0.3
"""A suffix must lead from one known word to another for those shares of all words, and of its own."""


def words(text: str) -> list[str]:
    """In lower case and without accents, split at punctuation and at changes of case. `R621` is one."""
    if text.isascii():
        return _ASCII_WORD.findall(_CASE_CHANGE.sub(" ", text).lower())
    spaced = "".join(map(_letter, unicodedata.normalize("NFKD", text)))
    spaced = _UNSPACED.sub(_character_pairs, unicodedata.normalize("NFC", spaced))
    return _CASE_CHANGE.sub(" ", spaced).casefold().split()


@functools.cache
def _letter(character: str) -> str:
    """A letter, a digit or a vowel sign stays, an accent goes, and all else is a space."""
    if "\u0300" <= character <= "\u036f":
        return ""
    return character if unicodedata.category(character)[0] in "LMN" else " "


def _character_pairs(run: re.Match[str]) -> str:
    return f" {' '.join(run[0][start : start + 2] for start in range(max(len(run[0]) - 1, 1)))} "


def label_words(labels: Sequence[str]) -> list[list[str]]:
    """The words of each label, or of an IRI's local name.

    An opaque id is one word, so that it can be mentioned, but its parts never match those of another: close
    ids were often created together, which would leak facts and tell a user nothing.
    """
    parts = [_namespace_and_name(label) for label in labels]
    sizes = collections.Counter(space for space, _ in parts)
    coded = collections.Counter(space for space, name in parts if name.isalnum() and _DIGIT.search(name))
    opaque = {space for space, count in coded.items() if count >= _OPAQUE_SHARE * sizes[space]}
    result = []
    for label, (space, name) in zip(labels, parts, strict=True):
        is_id = _DIGIT.search(name) and (name.isalnum() or space in opaque) and not _has_word(name)
        is_id = is_id or (
            space in opaque and name[:1].isdigit() and " " not in name
        )  # Its letters are chance.
        if is_id or _HASH.fullmatch(name) or label.startswith("_:"):
            result.append([name.casefold()])
        else:
            result.append(words(local_name(label)))
    return result


def local_name(label: str) -> str:
    """The end of an IRI, or any other label whole."""
    return _namespace_and_name(label)[1] if _IRI.match(label) else label


def _has_word(name: str) -> bool:
    return bool(_LONG_WORD.search(_CASE_CHANGE.sub(" ", name)) or _UNSPACED.search(name))


def _namespace_and_name(label: str) -> tuple[str, str]:
    cut = max(map(label.rstrip("/#").rfind, "/#:")) + 1
    name = " ".join(label[cut:].rstrip("/#").split())
    return label[:cut], urllib.parse.unquote(name) if _IRI.match(label) else name


def grams(word: str) -> list[str]:
    """A word's character 4-grams, with its ends marked. A number or a code is not cut up."""
    if not word.isalpha() and _DIGIT.search(word):
        return [word]
    marked = f"<{word}>"
    return [marked[start : start + _GRAM] for start in range(max(len(marked) - _GRAM, 0) + 1)]


def code_prefixes(name: Sequence[str]) -> list[str]:
    """`r6` and `r62` for `room R621`: a short code beside a word is often hierarchical."""
    codes = [
        word for word in name if len(word) <= _LONGEST_CODE and not word.isalpha() and not word.isdigit()
    ]
    if not codes or not any(len(word) > 2 and word.isalpha() for word in name):
        return []
    return [
        f"{code[:length]}*" for code in codes if _DIGIT.search(code) for length in range(2, len(code) + 1)
    ]


def stems(vocabulary: Collection[str]) -> dict[str, str]:
    """Each word that is another plus a common suffix, with that other. The suffixes come from the words."""
    endings, splits = collections.Counter[str](), collections.defaultdict(list)
    for word in filter(str.isalpha, vocabulary):
        for length in range(1, min(_LONGEST_SUFFIX, len(word) - _SHORTEST_STEM) + 1):
            endings[word[-length:]] += 1
            if word[:-length] in vocabulary:
                splits[word[-length:]].append(word)
    least = max(_SUFFIX_SHARE * len(vocabulary), 5)
    return {
        word: word[: -len(suffix)]
        for suffix in sorted(splits, key=len, reverse=True)
        if len(splits[suffix]) >= max(least, _SUFFIX_RELIABILITY * endings[suffix])
        for word in splits[suffix]
    }
