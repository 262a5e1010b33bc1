"""Each part's own effect, where the variants combine several."""

from dataclasses import dataclass

from app.campaigns.run.results import TestResults
from app.stats.decision.parts import are_separable, lifts
from app.stats.paper.posterior import Estimate


@dataclass(frozen=True)
class Version:
    """`lift` is the response with it over that with the part's first version: 0.1 is 10% more.

    It has a 95% interval and allows for luck. It is null for the first version, in a confounded
    part, and until someone has responded.
    """

    text: str
    picture: str | None
    variants: list[str]
    lift: Estimate | None


@dataclass(frozen=True)
class PartEffect:
    """`names` are the differences that always came together, so that only their sum is known.

    A part `is_confounded` where the variants do not tell its effect from that of other parts.
    """

    names: list[str]
    is_confounded: bool
    versions: list[Version]


def effects_of(results: TestResults) -> list[PartEffect]:
    """Of the parts as they were at the launch. With one, the variants' own results say it all."""
    campaign, parts = results.campaign, results.campaign.plan.parts
    if len(parts) < 2:
        return []
    design, effects = [part.versions for part in parts], []
    for number, (part, is_separable) in enumerate(zip(parts, are_separable(design), strict=True)):
        is_known = is_separable and results.has_evidence
        found = dict(enumerate(lifts(results.posterior, design, number) if is_known else [], 1))
        versions = [
            Version(
                text=text,
                picture=part.pictures[version] or None,
                variants=[
                    v.name for v in campaign.variants if part.versions[v.position] == version
                ],
                lift=found.get(version),
            )
            for version, text in enumerate(part.texts)
        ]
        effects.append(PartEffect(part.names, not is_separable, versions))
    return effects
