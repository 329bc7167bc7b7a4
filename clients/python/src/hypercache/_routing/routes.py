"""Where each partition's calls go."""

from __future__ import annotations

from typing import Iterable

from ..v1 import cache_pb2 as pb
from .connection import Connection
from .link import Link

PARTITION_COUNT = 4096
# A key's partition is the top 12 bits of its XXH32.
PARTITION_SHIFT = 20


def is_serving(member: pb.Member) -> bool:
    is_up = member.state in (pb.MEMBER_STATE_ALIVE, pb.MEMBER_STATE_SUSPECT)
    return is_up and member.phase in (pb.MEMBER_PHASE_READY, pb.MEMBER_PHASE_LEAVING)


class Routes:
    """For one topology and one state of the links.

    Members are matched to connections by the id that the node gave, not by address. So an endpoint that is
    a forwarded port still counts as its owner, and a stranger at an advertised address is sent nothing.
    """

    def __init__(self, topology: pb.Topology, links: Iterable[Link]) -> None:
        serves = {member.id: is_serving(member) for member in topology.members}
        by_node: dict[str, Connection] = {}
        for link in links:
            if link.connection is not None and (link.is_endpoint or link.connection.node in serves):
                by_node.setdefault(link.connection.node, link.connection)

        self._partitions = topology.partitions
        # Where keys have no owners, each node knows only of itself, and any of them will do.
        serving = [by_node[node] for node in by_node if serves.get(node, not self._partitions)]
        # One connection for each usable node, the serving ones first.
        self.all = list(dict.fromkeys([*serving, *by_node.values()]))
        self.preferred = serving or self.all
        self._to_member = [by_node.get(member.id) if is_serving(member) else None for member in topology.members]
        self._first_choices: dict[int, Connection | None] = {}

    def first_choice(self, partition: int) -> Connection | None:
        try:
            return self._first_choices[partition]
        except KeyError:
            return self._first_choices.setdefault(partition, self.choose(partition, 0) if self.all else None)

    def choose(self, partition: int, refusals: int) -> Connection:
        """The first usable owner, or else a node that will forward. Each refusal moves one node on."""
        owners = self._partitions[partition].owners if partition < len(self._partitions) else ()
        reachable = [connection for owner in owners if (connection := self._to_member[owner]) is not None]
        forwarder = self.preferred[partition % len(self.preferred)]
        order: list[Connection] = list(dict.fromkeys([*reachable, forwarder, *self.all]))
        return order[refusals % len(order)]
