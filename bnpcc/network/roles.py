"""Which variables a program under conditions takes, and in what order.

The background ties each noise to all the noises before it. So the conditioned variables and their
ancestors go first, and the conditions' weight then depends on no other noise.
"""

from collections.abc import Collection, Mapping, Sequence

from bnpcc.factorisation.plan import Plan
from bnpcc.network.program import Role


def weighing_roles(
    plan: Plan,
    conditioned: Mapping[int, Role],
    has_background: bool,
    leading: Sequence[Collection[int]] = (),
) -> dict[int, Role]:
    """Return roles, in order, for just the variables that the conditions' weight depends on.

    `conditioned` holds OBSERVE, BOUND and SET. The groups of variables in `leading` are read
    besides, and go first in turn.
    """
    roles = _leading_roles(plan, conditioned, leading)
    read = {node for group in leading for node in group}
    read.update(parent for node in roles for parent in plan.families[node][1].tolist())
    if has_background:
        read.update(list(roles)[:-1])
    return {
        node: Role.WEIGH if role is Role.BOUND and node not in read else role
        for node, role in roles.items()
    }


def drawing_roles(
    plan: Plan, conditioned: Mapping[int, Role], leading: Sequence[Collection[int]] = ()
) -> dict[int, Role]:
    """Return a role for every variable, in an order that starts as that of `weighing_roles`."""
    roles = _leading_roles(plan, conditioned, leading)
    return roles | {node: conditioned.get(node, Role.DRAW) for node in range(len(plan.order))}


def free_axes(roles: Mapping[int, Role]) -> list[int]:
    """Return the variables whose noise is used."""
    return sorted(node for node, role in roles.items() if role in (Role.DRAW, Role.BOUND))


def _leading_roles(
    plan: Plan, conditioned: Mapping[int, Role], leading: Sequence[Collection[int]]
) -> dict[int, Role]:
    """Take each group with its ancestors, up to the variables that an intervention sets."""
    forced = {node for node, role in conditioned.items() if role is Role.SET}
    roles: dict[int, Role] = {}
    for group in (*leading, conditioned):
        needed = set(group) - forced
        for node in reversed(range(len(plan.order))):
            if node in needed:
                needed |= set(plan.families[node][1].tolist()) - forced
        roles |= {node: conditioned.get(node, Role.DRAW) for node in sorted(needed)}
    return roles
