"""Columns of words: yes and no, and labels that are spelt in more than one way."""

import unicodedata
from collections import Counter

import numpy as np

from bayeschoice.data.reading.spellings import YES_AND_NO

# More labels than this are ids, in which case may well matter.
MOST_LABELS = 100


def to_truth(words: list[str]) -> np.ndarray | None:
    """1 for yes and 0 for no, if the words (in lower case) are nothing else."""
    found = set(words)
    for yes, no in YES_AND_NO:
        # A lone N is as likely to be north.
        enough = found >= {yes, no} if len(yes) == 1 else found & {yes, no}
        if enough and found <= {yes, no, "1", "0"}:
            return np.array([word in (yes, "1") for word in words], np.int64)
    return None


def folded(label: str) -> str:
    """A label without its case, its doubled spaces or the width of its letters."""
    narrow = (unicodedata.normalize("NFKC", c) if "\uff00" <= c <= "\uffef" else c for c in label)
    return " ".join(unicodedata.normalize("NFC", "".join(narrow)).casefold().split())


def usual_spellings(labels: list[str | None], counts: np.ndarray) -> dict[str, str]:
    """For each label, the commonest of its spellings."""
    uses: Counter[str] = Counter()
    for label, count in zip(labels, counts.tolist(), strict=True):
        if label is not None:
            uses[label] += count
    keys = {label: folded(label) for label in uses}
    usual: dict[str, str] = {}
    # Ties go to lower case, so that the order of the rows does not matter.
    for label in sorted(uses, key=lambda label: (-uses[label], label != keys[label], label)):
        usual.setdefault(keys[label], label)
    return {label: usual[key] for label, key in keys.items()}
