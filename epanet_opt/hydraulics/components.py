"""Connected components in compiled code, by union-find."""

from epanet_opt.arrays import Ints
from epanet_opt.hydraulics.jit import inlined


@inlined
def find_root(joined_to: Ints, member: int) -> int:
    while joined_to[member] != member:
        joined_to[member] = joined_to[joined_to[member]]
        member = joined_to[member]
    return member
