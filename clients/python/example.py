"""HyperCache from Python: unary calls, owner routing and Pipeline.

Usage: example.py [host:port]
"""

import sys
from collections import Counter, defaultdict

import grpc
import xxhash

from hypercache.v1 import cache_pb2 as pb
from hypercache.v1.cache_pb2_grpc import CacheServiceStub

TIMEOUT_SECONDS = 5
BATCH_OPERATIONS = 128
CHANNEL_OPTIONS = [
    # gRPC's default of 4 MiB is less than a value may be.
    ("grpc.max_receive_message_length", 36 * 1024 * 1024),
    ("grpc.enable_http_proxy", 0),
]
UP = (pb.MEMBER_STATE_ALIVE, pb.MEMBER_STATE_SUSPECT)
SERVING = (pb.MEMBER_PHASE_READY, pb.MEMBER_PHASE_LEAVING)


def partition_of(key):
    return xxhash.xxh32_intdigest(key.encode("utf-8"), seed=0) >> 20


class Cluster:
    """Finds the node for a key. Any node would do; the key's primary saves a hop."""

    def __init__(self, endpoint):
        self._endpoint = endpoint
        self._stubs = {}
        self._topology = self.stub(endpoint).GetTopology(pb.GetTopologyRequest(), timeout=TIMEOUT_SECONDS)

    def stub(self, address):
        if address not in self._stubs:
            self._stubs[address] = CacheServiceStub(grpc.insecure_channel(address, CHANNEL_OPTIONS))
        return self._stubs[address]

    def address_for(self, key):
        partitions = self._topology.partitions
        for index in partitions[partition_of(key)].owners if partitions else []:
            member = self._topology.members[index]
            if member.state in UP and member.phase in SERVING:
                return member.address
        return self._endpoint

    def pipeline(self, requests):
        """Runs (kind, request) pairs on one stream for each node. Returns the results in order."""
        by_address = defaultdict(list)
        for number, (kind, request) in enumerate(requests):
            by_address[self.address_for(request.key)].append(pb.Operation(id=number, **{kind: request}))
        streams = [
            self.stub(address).Pipeline(batches_of(operations), timeout=TIMEOUT_SECONDS)
            for address, operations in by_address.items()
        ]
        results = [result for stream in streams for reply in stream for result in reply.results]
        return sorted(results, key=lambda result: result.id)


def batches_of(operations):
    for start in range(0, len(operations), BATCH_OPERATIONS):
        yield pb.PipelineRequest(operations=operations[start : start + BATCH_OPERATIONS])


def show_unary_calls(cache):
    cache.Set(pb.SetRequest(key="py:greeting", value=b"hello", ttl_ms=60_000), timeout=TIMEOUT_SECONDS)
    reply = cache.Get(pb.GetRequest(key="py:greeting"), timeout=TIMEOUT_SECONDS)
    print("get:", reply.item.value.decode() if reply.found else "a miss")
    try:
        cache.Increment(pb.IncrementRequest(key="py:greeting", delta=1), timeout=TIMEOUT_SECONDS)
    except grpc.RpcError as error:
        trailers = dict(error.trailing_metadata())
        print("increment:", error.code().name, trailers.get("hypercache-code"))


def show_pipeline(cluster):
    keys = [f"py:{number}" for number in range(1000)]
    sets = [("set", pb.SetRequest(key=key, value=key.encode(), ttl_ms=60_000)) for key in keys]
    gets = [("get", pb.GetRequest(key=key)) for key in keys + [""]]
    results = cluster.pipeline(sets + gets)

    # Look at `error` first: a failed get also reads as `found == False`.
    errors = Counter(result.error.code for result in results if result.HasField("error"))
    hits = sum(result.get.item.value == key.encode() for key, result in zip(keys, results[len(sets) :]))
    # A result names a node only when it is not the one that was asked.
    forwarded = sum(result.get.node != "" for result in results)
    print(f"pipeline: {hits} hits, {forwarded} forwarded, errors {dict(errors)}")


def main():
    endpoint = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:50051"
    cluster = Cluster(endpoint)
    show_unary_calls(cluster.stub(endpoint))
    show_pipeline(cluster)


if __name__ == "__main__":
    main()
