"""The losses that `loss=` takes by name. A new one is a file and a line here."""

from .base import Family
from .distance import NormLoss
from .gamma import GammaLoss
from .huber import HuberLoss
from .kinked import AbsoluteLoss, HingeLoss
from .logistic import LogisticLoss
from .multinomial import MultinomialLoss
from .poisson import PoissonLoss
from .squared import SquaredLoss

NAMED = {
    kind.name: Family(kind)
    for kind in (
        SquaredLoss,
        LogisticLoss,
        HuberLoss,
        PoissonLoss,
        GammaLoss,
        MultinomialLoss,
        AbsoluteLoss,
        HingeLoss,
        NormLoss,
    )
}
