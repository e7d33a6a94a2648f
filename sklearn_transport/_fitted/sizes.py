"""What the trial has to go on."""

from .._results.curves import ArmSizes
from .._samples.source import Source
from .._weights.weighted import effective_size


def arm_sizes(source: Source) -> ArmSizes:
    people, rarer = [], []
    for cells in source.arm_cells:
        counts, n_events = source.people[cells], source.people[cells] @ source.y[cells]
        people.append(float(effective_size(source.mass[cells] / counts, counts)))
        rarer.append(float(min(n_events, counts.sum() - n_events)))
    control, treated = map(float, source.arm_units)
    return ArmSizes(
        (people[0], people[1]),
        (control, treated),
        (rarer[0], rarer[1]) if source.is_binary else None,
        source.members is not None,
    )
