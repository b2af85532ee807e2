"""Find rows that sum up others: by their sums, in any language, and by their labels."""

import re
from typing import Any, NamedTuple

import numpy as np

_WORDS = (
    "totals?|totale[sn]?|totaux|totaal|totalt|sums?|summe|somme|somma|suma|soma|summa|som|gesamt(?:summe|ergebnis)?|"
    "insgesamt|razem|ogółem|celkem|összesen|yhteensä|i alt|toplam|итого?|всего|合計|合计|总计|總計|総計|합계|"
    "all|overall|average|mean|durchschnitt|mittelwert|moyenne|promedio"
)
_CERTAIN = (
    "sub[- ]?totals?|grand totals?|zwischensumme|teilergebnis|sous-total|subtotaal|subtotale|小計|小计|소계"
)
_HINT = re.compile(rf"(?<!\w)(?:{_WORDS}|{_CERTAIN}|ergebnis|result)(?!\w)", re.IGNORECASE)
_ALONE = re.compile(rf"(?:{_WORDS})\W*(?:\(.*\))?", re.IGNORECASE)
_SURE = re.compile(rf"(?<!\w)(?:{_CERTAIN})(?!\w)", re.IGNORECASE)
NO_LABEL, HINT, ALONE, SURE = range(4)
_EVIDENCE = 4.0  # Digits that must agree, where no label says that a row is a total.


def label_strength(text: str) -> int:
    """ "Total Energies" is a hint, "Total" stands alone, and "Subtotal" is sure."""
    if _SURE.search(text):
        return SURE
    if _ALONE.fullmatch(text):
        return ALONE
    if _HINT.search(text):
        return HINT
    return NO_LABEL


class Totals(NamedTuple):
    found: Any  # For each row, whether it is one.
    doubtful: list[int]  # Labelled as totals and larger than all other rows, but not their sums.


@np.errstate(all="ignore")
def find_totals(columns: list[Any], labels: Any) -> Totals:
    """`columns` hold the numbers, with NaN elsewhere, and `labels` each row's strongest label."""
    count = len(labels)
    found = labels == SURE
    for order in (slice(None), slice(None, None, -1)):  # Totals follow their rows, or lead them.
        _mark_running_sums([column[order] for column in columns], labels[order], found[order])
    if not columns:
        return Totals(found, [])
    doubtful = []
    rows = np.flatnonzero(~found & (labels > NO_LABEL))
    plain = ~found & (labels < ALONE)
    for i in rows[:20].tolist() if rows.size < max(count / 4, 3) else ():
        others = plain & (np.arange(count) != i)
        values = np.array([column[i] for column in columns])
        sums, counts = np.transpose([(np.nansum(c[others]), np.isfinite(c[others]).sum()) for c in columns])
        if others.sum() > 1 and _agree(values, sums, labels[i]):
            found[i] = True
        elif labels[i] == ALONE and others.sum() > 1:
            found[i] = _agree(values, sums / np.maximum(counts, 1), HINT)
            tops = np.array([np.max(c, where=others & np.isfinite(c), initial=-np.inf) for c in columns])
            if (
                not found[i]
                and i in (0, count - 1)
                and 2 * (values > 2 * tops).sum() > np.isfinite(values).sum()
            ):
                doubtful.append(i)
    return Totals(found, doubtful)


def _agree(values: Any, sums: Any, label: int) -> bool:
    """With a label, one column is enough and rounding is allowed for: others may hold years or shares."""
    counted = np.isfinite(values) & np.isfinite(sums) & (sums != 0)
    same = counted & (np.abs(values - sums) <= (2e-3 if label >= ALONE else 1e-6) * np.abs(sums))
    digits = np.where(values[same] % 1 == 0, np.log10(1 + np.abs(values[same])), 3.0).sum()
    if label > NO_LABEL:
        return bool(same.any()) and (label >= ALONE or digits >= _EVIDENCE / 2)
    return bool(same.sum() >= 2 and 2 * same.sum() > counted.sum() and digits >= _EVIDENCE)


def _mark_running_sums(columns: list[Any], labels: Any, found: Any) -> None:
    """Rows that sum the plain ones since the last total, or all before them. `found` is changed in place."""
    # A few columns suggest rows, so that a long table costs a few passes.
    guides, start = [np.nan_to_num(column) for column in columns[:3] + columns[3:][-2:]], 0
    before, window = np.zeros(len(columns)), 256
    while start < len(labels):
        part = slice(start, start + window)
        likely = found[part] | (labels[part] > NO_LABEL)
        for guide in guides:
            values = guide[part]
            likely = likely | (
                (np.abs(2 * values - np.cumsum(values)) <= 1e-6 * np.abs(values)) & (values != 0)
            )
        likely[0] |= start > 0
        for i in start + np.flatnonzero(likely)[:200]:
            values, sums = np.transpose(
                [(column[i], np.nansum(column[start:i])) for column in columns] or [(0, 0)]
            )
            fewest = 3 if labels[i] == NO_LABEL else 1 if start else 2
            is_total = i - start >= fewest and _agree(values, sums, labels[i])
            if found[i] or is_total or (start > 0 and _agree(values, before + sums, labels[i])):
                found[i], before, start, window = True, before + sums, i + 1, 256
                break
        else:
            if start + window >= len(labels):
                return
            window *= 16
