"""What `fit` predicts: for each kind of target, its loss, its scores and how its predictions are shown."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .files.columns import Column
from .files.errors import FileError, listing, quoted

_YES, _NO = {"1", "true", "yes", "y"}, {"0", "false", "no", "n"}
_MOST_CLASSES = 100


@dataclass(frozen=True)
class Target:
    """`classes` are in the order of the scores' columns; the logistic loss has one, for the second class."""

    name: str
    loss: str
    classes: list[str] | None = None
    quantile: float | None = None
    exposure: str | None = None
    event: str | None = None

    @property
    def subject(self) -> str:
        """What the linear score is."""
        return {
            "logistic": f"the log-odds of {self.name} = {(self.classes or [''])[-1]}",
            "multinomial": f"the classes of {self.name}",
            "poisson": f"the log of {self.name}" + (f" per {self.exposure}" if self.exposure else ""),
            "quantile": f"the {self.quantile} quantile of {self.name}",
            "cox": f"the log hazard in {self.name}",
        }.get(self.loss, self.name)

    def library_loss(self) -> Any:
        import hessdamp as hd

        if self.loss == "quantile":
            return hd.Quantile(self.quantile or 0.5)
        if self.loss == "cox":
            return hd.Cox()
        return self.loss

    def losses(self, y: Any, scores: Any) -> Any:
        """Of each row. Survival has none."""
        if self.loss == "multinomial":
            return np.logaddexp.reduce(scores, axis=1) - scores[np.arange(len(y)), y]
        if self.loss == "poisson":
            return 2 * (np.exp(scores) - y + y * (np.log(np.where(y > 0, y, 1)) - scores))
        if self.quantile is not None:
            return np.maximum(self.quantile * (y - scores), (self.quantile - 1) * (y - scores))
        return np.logaddexp(0, -y * scores) if self.loss == "logistic" else (y - scores) ** 2

    def quality(self, y: Any, scores: Any, loss: float) -> dict[str, float]:
        if self.classes:
            right = (scores > 0) == (y > 0) if self.loss == "logistic" else scores.argmax(axis=1) == y
            return {"accuracy": float(right.mean()), "log_loss": loss}
        if self.loss == "cox":
            from .._losses.concordance import concordance

            return {"concordance": float(concordance(scores, y, None))}
        if self.loss == "quantile":
            return {"pinball_loss": loss, "share_below": float(np.mean(y <= scores))}
        if self.loss == "poisson":
            return {"mean_deviance": loss}
        return {"r2": 1 - loss / variance if (variance := float(y.var())) else np.nan, "rmse": loss**0.5}

    def shown(self, scores: Any) -> dict[str, Any]:
        """New columns for the table, by their titles."""
        if self.loss == "cox":
            return {"relative hazard": np.exp(scores)}
        title = f"predicted {self.name}"
        if self.classes is None:
            return {title: np.exp(scores) if self.loss == "poisson" else scores}
        scores = np.column_stack([0 * scores, scores]) if self.loss == "logistic" else scores
        shares = np.exp(scores - np.logaddexp.reduce(scores, axis=1)[:, None]).T
        named = list(zip(self.classes, shares, strict=True))[self.loss == "logistic" :]
        return {title: np.array(self.classes, object)[scores.argmax(axis=1)]} | {
            f"probability of {c}": p for c, p in named
        }


def classes_of(column: Column, loss: str) -> tuple[Any, list[str]]:
    """±1 for the logistic loss; else each row's place among the classes."""
    values = np.unique(column.values[~column.gaps])
    names = [value if isinstance(value, str) else f"{value:.15g}" for value in values]
    if len(values) != 2 and loss == "logistic":
        hint = "; --multinomial takes more" * (len(values) > 2)
        raise FileError(
            f"--logistic needs two classes, but {quoted(column.name)} has {listing(names) or 'none'}{hint}"
        )
    if not 2 <= len(values) <= _MOST_CLASSES:
        raise FileError(
            f"--multinomial needs 2 to {_MOST_CLASSES} classes, but {quoted(column.name)} has {len(values):,}"
        )
    if loss == "logistic":
        if names == ["+", "-"]:
            values, names = values[::-1], names[::-1]
        return np.where(column.values == values[1], 1.0, -1.0), names
    return np.searchsorted(values, column.values).clip(max=len(values) - 1), names


def quantity_of(column: Column, role: str) -> Any:
    if column.kind != "number":
        hint = "; for two classes add --logistic, and for more --multinomial" * (role == "target")
        holds = {"text": f"text{hint}", "date": "dates", "empty": "nothing"}
        raise FileError(f"the {role} {quoted(column.name)} holds {holds[column.kind]}")
    return column.values


def events_of(column: Column) -> Any:
    words = np.array([f"{v:g}" if isinstance(v, float) else v.casefold() for v in column.values])
    if strays := sorted(set(words[~column.gaps].tolist()) - _YES - _NO):
        raise FileError(
            f"--event needs 1, true or yes for an event and 0, false or no if censored, "
            f"but {quoted(column.name)} has {listing(strays)}"
        )
    return np.isin(words, list(_YES)).astype(float)
