"""Arms as combinations of parts: the prior that they then share, and each part's own effect.

A part is given as each arm's version of it, numbered from 0, and None for a holdout.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from app.stats.decision.beliefs import PaperPosterior, Posterior
from app.stats.paper.posterior import Estimate, draw_means
from app.stats.waves.model import RATE_MARGIN, Array

Versions = Sequence[int | None]

# The share of an arm's variance that its parts do not explain, as when a picture suits one subject.
INTERACTION = 0.2
_DRAWS = 4000


def shared_covariance(parts: Sequence[Versions], interaction: float = INTERACTION) -> Array | None:
    """Of the arms' priors, in units of σ. None where the arms differ in one part alone.

    It is scaled so that two arms differ on average as much as independent ones do. So σ is still
    the spread between a test's arms, which sizes the test and is learnt from it.
    """
    if len(parts) < 2:
        return None
    mailed = _mailed(parts[0])
    count = len(mailed)
    alike = np.mean([columns @ columns.T for columns in map(_indicators, parts)], axis=0)
    among = (1 - interaction) * alike + interaction * np.eye(count)
    covariance = np.eye(len(parts[0]))
    covariance[np.ix_(mailed, mailed)] = among * (count - 1) / (count - among.sum() / count)
    return covariance


def are_separable(parts: Sequence[Versions]) -> list[bool]:
    """For each part, whether its effects can be told from those of the others."""
    columns = [_indicators(part)[:, 1:] for part in parts]

    def rank(chosen: Sequence[Array]) -> int:
        return int(np.linalg.matrix_rank(np.hstack([np.ones((len(columns[0]), 1)), *chosen])))

    return [
        rank(columns) - rank(columns[:at] + columns[at + 1 :]) == own.shape[1]
        for at, own in enumerate(columns)
    ]


def are_crossed(parts: Sequence[Versions]) -> bool:
    """Whether two versions of some part each come with the same two versions of another."""
    for one, other in combinations(map(_indicators, parts), 2):
        meets = np.minimum(one.T @ other, 1)
        if (np.triu(meets @ meets.T, 1) > 1).any():
            return True
    return False


def lifts(believed: Posterior, parts: Sequence[Versions], number: int) -> list[Estimate | None]:
    """Of each version after the first, in a separable part."""
    figure = lift_figure(parts, number)
    if isinstance(believed, PaperPosterior):
        rng, mean = np.random.default_rng(0), np.array([[arm.mean] for arm in believed.arms])
        draws = np.array([draw_means(arm, rng, _DRAWS) for arm in believed.arms]).T[..., None]
        lows, highs = np.quantile(figure(draws), (0.025, 0.975), axis=0)
    else:
        mean = believed.evidence.mean
        lows, highs = believed.evidence.interval(figure, believed.evidence.draw(_DRAWS))
    rows = np.hstack([figure(mean), lows, highs])
    # A typed prior lets revenue be negative, and of that there is no share.
    is_positive = (mean[_mailed(parts[0])] > 0).all()
    return [Estimate(*row) if is_positive else None for row in rows.tolist()]


def lift_figure(parts: Sequence[Versions], number: int) -> Callable[[Array], Array]:
    """From responses by [arm, test] to each later version's lift over the first, all else equal.

    That is a least-squares fit to their logs, so in a full crossing a mean over the other parts.
    """
    columns = [_indicators(part)[:, 1:] for part in parts]
    own, mailed = columns.pop(number), _mailed(parts[0])
    design = np.hstack([own, np.ones((len(own), 1)), *columns])
    weights = np.linalg.pinv(design, rcond=1e-9)[: own.shape[1]]
    return lambda responses: np.expm1(weights @ np.log(responses[..., mailed, :].clip(RATE_MARGIN)))


def _mailed(part: Versions) -> list[int]:
    return [arm for arm, version in enumerate(part) if version is not None]


def _indicators(part: Versions) -> Array:
    """Indexed [mailed arm, version]."""
    versions = [version for version in part if version is not None]
    return np.eye(max(versions) + 1)[versions]
