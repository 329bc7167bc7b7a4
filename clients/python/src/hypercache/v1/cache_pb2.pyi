from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

CONSISTENCY_ALL: Consistency
CONSISTENCY_ONE: Consistency
CONSISTENCY_QUORUM: Consistency
CONSISTENCY_UNSPECIFIED: Consistency
DESCRIPTOR: _descriptor.FileDescriptor
EVENT_TYPE_DELETE: EventType
EVENT_TYPE_EXPIRE: EventType
EVENT_TYPE_HEARTBEAT: EventType
EVENT_TYPE_RESET: EventType
EVENT_TYPE_SET: EventType
EVENT_TYPE_UNSPECIFIED: EventType
MEMBER_PHASE_DRAINING: MemberPhase
MEMBER_PHASE_JOINING: MemberPhase
MEMBER_PHASE_LEAVING: MemberPhase
MEMBER_PHASE_READY: MemberPhase
MEMBER_PHASE_UNSPECIFIED: MemberPhase
MEMBER_STATE_ALIVE: MemberState
MEMBER_STATE_DEAD: MemberState
MEMBER_STATE_LEFT: MemberState
MEMBER_STATE_SUSPECT: MemberState
MEMBER_STATE_UNSPECIFIED: MemberState
OUTCOME_NOT_APPLIED: Outcome
OUTCOME_UNKNOWN: Outcome
OUTCOME_UNSPECIFIED: Outcome

class BatchDeleteRequest(_message.Message):
    __slots__ = ["consistency", "keys"]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    consistency: Consistency
    keys: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, keys: _Optional[_Iterable[str]] = ..., consistency: _Optional[_Union[Consistency, str]] = ...) -> None: ...

class BatchDeleteResponse(_message.Message):
    __slots__ = ["node", "results"]
    NODE_FIELD_NUMBER: _ClassVar[int]
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    node: str
    results: _containers.RepeatedCompositeFieldContainer[BatchDeleteResult]
    def __init__(self, results: _Optional[_Iterable[_Union[BatchDeleteResult, _Mapping]]] = ..., node: _Optional[str] = ...) -> None: ...

class BatchDeleteResult(_message.Message):
    __slots__ = ["deleted", "error", "key", "owners"]
    DELETED_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    OWNERS_FIELD_NUMBER: _ClassVar[int]
    deleted: bool
    error: Error
    key: str
    owners: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, key: _Optional[str] = ..., deleted: bool = ..., error: _Optional[_Union[Error, _Mapping]] = ..., owners: _Optional[_Iterable[str]] = ...) -> None: ...

class BatchGetRequest(_message.Message):
    __slots__ = ["consistency", "keys", "metadata_only"]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    METADATA_ONLY_FIELD_NUMBER: _ClassVar[int]
    consistency: Consistency
    keys: _containers.RepeatedScalarFieldContainer[str]
    metadata_only: bool
    def __init__(self, keys: _Optional[_Iterable[str]] = ..., consistency: _Optional[_Union[Consistency, str]] = ..., metadata_only: bool = ...) -> None: ...

class BatchGetResponse(_message.Message):
    __slots__ = ["node", "results"]
    NODE_FIELD_NUMBER: _ClassVar[int]
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    node: str
    results: _containers.RepeatedCompositeFieldContainer[BatchGetResult]
    def __init__(self, results: _Optional[_Iterable[_Union[BatchGetResult, _Mapping]]] = ..., node: _Optional[str] = ...) -> None: ...

class BatchGetResult(_message.Message):
    __slots__ = ["error", "found", "item", "key", "owners"]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    FOUND_FIELD_NUMBER: _ClassVar[int]
    ITEM_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    OWNERS_FIELD_NUMBER: _ClassVar[int]
    error: Error
    found: bool
    item: Item
    key: str
    owners: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, key: _Optional[str] = ..., found: bool = ..., item: _Optional[_Union[Item, _Mapping]] = ..., error: _Optional[_Union[Error, _Mapping]] = ..., owners: _Optional[_Iterable[str]] = ...) -> None: ...

class BatchSetRequest(_message.Message):
    __slots__ = ["consistency", "items"]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    ITEMS_FIELD_NUMBER: _ClassVar[int]
    consistency: Consistency
    items: _containers.RepeatedCompositeFieldContainer[SetRequest]
    def __init__(self, items: _Optional[_Iterable[_Union[SetRequest, _Mapping]]] = ..., consistency: _Optional[_Union[Consistency, str]] = ...) -> None: ...

class BatchSetResponse(_message.Message):
    __slots__ = ["node", "results"]
    NODE_FIELD_NUMBER: _ClassVar[int]
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    node: str
    results: _containers.RepeatedCompositeFieldContainer[BatchSetResult]
    def __init__(self, results: _Optional[_Iterable[_Union[BatchSetResult, _Mapping]]] = ..., node: _Optional[str] = ...) -> None: ...

class BatchSetResult(_message.Message):
    __slots__ = ["error", "key", "owners", "stored", "version"]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    OWNERS_FIELD_NUMBER: _ClassVar[int]
    STORED_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    error: Error
    key: str
    owners: _containers.RepeatedScalarFieldContainer[str]
    stored: bool
    version: int
    def __init__(self, key: _Optional[str] = ..., stored: bool = ..., version: _Optional[int] = ..., error: _Optional[_Union[Error, _Mapping]] = ..., owners: _Optional[_Iterable[str]] = ...) -> None: ...

class ClearRequest(_message.Message):
    __slots__ = ["all", "consistency", "prefix"]
    ALL_FIELD_NUMBER: _ClassVar[int]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    PREFIX_FIELD_NUMBER: _ClassVar[int]
    all: bool
    consistency: Consistency
    prefix: str
    def __init__(self, prefix: _Optional[str] = ..., all: bool = ..., consistency: _Optional[_Union[Consistency, str]] = ...) -> None: ...

class ClearResponse(_message.Message):
    __slots__ = ["node"]
    NODE_FIELD_NUMBER: _ClassVar[int]
    node: str
    def __init__(self, node: _Optional[str] = ...) -> None: ...

class DeleteRequest(_message.Message):
    __slots__ = ["consistency", "if_version", "key", "lease"]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    IF_VERSION_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    consistency: Consistency
    if_version: int
    key: str
    lease: int
    def __init__(self, key: _Optional[str] = ..., consistency: _Optional[_Union[Consistency, str]] = ..., if_version: _Optional[int] = ..., lease: _Optional[int] = ...) -> None: ...

class DeleteResponse(_message.Message):
    __slots__ = ["deleted", "node", "owners", "version"]
    DELETED_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    OWNERS_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    deleted: bool
    node: str
    owners: _containers.RepeatedScalarFieldContainer[str]
    version: int
    def __init__(self, deleted: bool = ..., version: _Optional[int] = ..., node: _Optional[str] = ..., owners: _Optional[_Iterable[str]] = ...) -> None: ...

class Error(_message.Message):
    __slots__ = ["code", "message", "outcome"]
    CODE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    code: str
    message: str
    outcome: Outcome
    def __init__(self, code: _Optional[str] = ..., message: _Optional[str] = ..., outcome: _Optional[_Union[Outcome, str]] = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ["key", "type", "version"]
    KEY_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    key: str
    type: EventType
    version: int
    def __init__(self, type: _Optional[_Union[EventType, str]] = ..., key: _Optional[str] = ..., version: _Optional[int] = ...) -> None: ...

class GetOrSetRequest(_message.Message):
    __slots__ = ["consistency", "key", "ttl_ms", "value"]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    TTL_MS_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    consistency: Consistency
    key: str
    ttl_ms: int
    value: bytes
    def __init__(self, key: _Optional[str] = ..., consistency: _Optional[_Union[Consistency, str]] = ..., value: _Optional[bytes] = ..., ttl_ms: _Optional[int] = ...) -> None: ...

class GetOrSetResponse(_message.Message):
    __slots__ = ["item", "node", "owners", "stored"]
    ITEM_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    OWNERS_FIELD_NUMBER: _ClassVar[int]
    STORED_FIELD_NUMBER: _ClassVar[int]
    item: Item
    node: str
    owners: _containers.RepeatedScalarFieldContainer[str]
    stored: bool
    def __init__(self, stored: bool = ..., item: _Optional[_Union[Item, _Mapping]] = ..., node: _Optional[str] = ..., owners: _Optional[_Iterable[str]] = ...) -> None: ...

class GetRequest(_message.Message):
    __slots__ = ["consistency", "key", "lease_ms", "metadata_only"]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    LEASE_MS_FIELD_NUMBER: _ClassVar[int]
    METADATA_ONLY_FIELD_NUMBER: _ClassVar[int]
    consistency: Consistency
    key: str
    lease_ms: int
    metadata_only: bool
    def __init__(self, key: _Optional[str] = ..., consistency: _Optional[_Union[Consistency, str]] = ..., metadata_only: bool = ..., lease_ms: _Optional[int] = ...) -> None: ...

class GetResponse(_message.Message):
    __slots__ = ["found", "item", "lease", "node", "owners"]
    FOUND_FIELD_NUMBER: _ClassVar[int]
    ITEM_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    OWNERS_FIELD_NUMBER: _ClassVar[int]
    found: bool
    item: Item
    lease: int
    node: str
    owners: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, found: bool = ..., item: _Optional[_Union[Item, _Mapping]] = ..., lease: _Optional[int] = ..., node: _Optional[str] = ..., owners: _Optional[_Iterable[str]] = ...) -> None: ...

class GetStatsRequest(_message.Message):
    __slots__ = []
    def __init__(self) -> None: ...

class GetStatsResponse(_message.Message):
    __slots__ = ["node", "statistics"]
    NODE_FIELD_NUMBER: _ClassVar[int]
    STATISTICS_FIELD_NUMBER: _ClassVar[int]
    node: str
    statistics: _containers.RepeatedCompositeFieldContainer[Statistic]
    def __init__(self, statistics: _Optional[_Iterable[_Union[Statistic, _Mapping]]] = ..., node: _Optional[str] = ...) -> None: ...

class GetTopologyRequest(_message.Message):
    __slots__ = []
    def __init__(self) -> None: ...

class IncrementRequest(_message.Message):
    __slots__ = ["consistency", "delta", "key", "ttl_ms"]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    DELTA_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    TTL_MS_FIELD_NUMBER: _ClassVar[int]
    consistency: Consistency
    delta: int
    key: str
    ttl_ms: int
    def __init__(self, key: _Optional[str] = ..., consistency: _Optional[_Union[Consistency, str]] = ..., ttl_ms: _Optional[int] = ..., delta: _Optional[int] = ...) -> None: ...

class IncrementResponse(_message.Message):
    __slots__ = ["node", "owners", "value", "version"]
    NODE_FIELD_NUMBER: _ClassVar[int]
    OWNERS_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    node: str
    owners: _containers.RepeatedScalarFieldContainer[str]
    value: int
    version: int
    def __init__(self, value: _Optional[int] = ..., version: _Optional[int] = ..., node: _Optional[str] = ..., owners: _Optional[_Iterable[str]] = ...) -> None: ...

class Item(_message.Message):
    __slots__ = ["expires_at", "key", "last_updated", "origin", "pinned", "size", "ttl_ms", "value", "version"]
    EXPIRES_AT_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    LAST_UPDATED_FIELD_NUMBER: _ClassVar[int]
    ORIGIN_FIELD_NUMBER: _ClassVar[int]
    PINNED_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    TTL_MS_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    expires_at: int
    key: str
    last_updated: int
    origin: str
    pinned: bool
    size: int
    ttl_ms: int
    value: bytes
    version: int
    def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ..., version: _Optional[int] = ..., origin: _Optional[str] = ..., ttl_ms: _Optional[int] = ..., expires_at: _Optional[int] = ..., last_updated: _Optional[int] = ..., pinned: bool = ..., size: _Optional[int] = ...) -> None: ...

class Member(_message.Message):
    __slots__ = ["address", "id", "incarnation", "peer_address", "phase", "state", "zone"]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    PEER_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    PHASE_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    ZONE_FIELD_NUMBER: _ClassVar[int]
    address: str
    id: str
    incarnation: int
    peer_address: str
    phase: MemberPhase
    state: MemberState
    zone: str
    def __init__(self, id: _Optional[str] = ..., address: _Optional[str] = ..., peer_address: _Optional[str] = ..., zone: _Optional[str] = ..., state: _Optional[_Union[MemberState, str]] = ..., phase: _Optional[_Union[MemberPhase, str]] = ..., incarnation: _Optional[int] = ...) -> None: ...

class Operation(_message.Message):
    __slots__ = ["deadline_ms", "delete", "get", "get_or_set", "id", "increment", "not_before_ms", "set", "touch", "traceparent"]
    DEADLINE_MS_FIELD_NUMBER: _ClassVar[int]
    DELETE_FIELD_NUMBER: _ClassVar[int]
    GET_FIELD_NUMBER: _ClassVar[int]
    GET_OR_SET_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    INCREMENT_FIELD_NUMBER: _ClassVar[int]
    NOT_BEFORE_MS_FIELD_NUMBER: _ClassVar[int]
    SET_FIELD_NUMBER: _ClassVar[int]
    TOUCH_FIELD_NUMBER: _ClassVar[int]
    TRACEPARENT_FIELD_NUMBER: _ClassVar[int]
    deadline_ms: int
    delete: DeleteRequest
    get: GetRequest
    get_or_set: GetOrSetRequest
    id: int
    increment: IncrementRequest
    not_before_ms: int
    set: SetRequest
    touch: TouchRequest
    traceparent: str
    def __init__(self, id: _Optional[int] = ..., get: _Optional[_Union[GetRequest, _Mapping]] = ..., set: _Optional[_Union[SetRequest, _Mapping]] = ..., delete: _Optional[_Union[DeleteRequest, _Mapping]] = ..., get_or_set: _Optional[_Union[GetOrSetRequest, _Mapping]] = ..., increment: _Optional[_Union[IncrementRequest, _Mapping]] = ..., touch: _Optional[_Union[TouchRequest, _Mapping]] = ..., deadline_ms: _Optional[int] = ..., not_before_ms: _Optional[int] = ..., traceparent: _Optional[str] = ...) -> None: ...

class OperationResult(_message.Message):
    __slots__ = ["delete", "error", "get", "get_or_set", "id", "increment", "set", "touch"]
    DELETE_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    GET_FIELD_NUMBER: _ClassVar[int]
    GET_OR_SET_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    INCREMENT_FIELD_NUMBER: _ClassVar[int]
    SET_FIELD_NUMBER: _ClassVar[int]
    TOUCH_FIELD_NUMBER: _ClassVar[int]
    delete: DeleteResponse
    error: Error
    get: GetResponse
    get_or_set: GetOrSetResponse
    id: int
    increment: IncrementResponse
    set: SetResponse
    touch: TouchResponse
    def __init__(self, id: _Optional[int] = ..., get: _Optional[_Union[GetResponse, _Mapping]] = ..., set: _Optional[_Union[SetResponse, _Mapping]] = ..., delete: _Optional[_Union[DeleteResponse, _Mapping]] = ..., get_or_set: _Optional[_Union[GetOrSetResponse, _Mapping]] = ..., increment: _Optional[_Union[IncrementResponse, _Mapping]] = ..., touch: _Optional[_Union[TouchResponse, _Mapping]] = ..., error: _Optional[_Union[Error, _Mapping]] = ...) -> None: ...

class Partition(_message.Message):
    __slots__ = ["owners"]
    OWNERS_FIELD_NUMBER: _ClassVar[int]
    owners: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, owners: _Optional[_Iterable[int]] = ...) -> None: ...

class PipelineRequest(_message.Message):
    __slots__ = ["deadline_ms", "operations"]
    DEADLINE_MS_FIELD_NUMBER: _ClassVar[int]
    OPERATIONS_FIELD_NUMBER: _ClassVar[int]
    deadline_ms: int
    operations: _containers.RepeatedCompositeFieldContainer[Operation]
    def __init__(self, operations: _Optional[_Iterable[_Union[Operation, _Mapping]]] = ..., deadline_ms: _Optional[int] = ...) -> None: ...

class PipelineResponse(_message.Message):
    __slots__ = ["node", "results", "time_ms"]
    NODE_FIELD_NUMBER: _ClassVar[int]
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    TIME_MS_FIELD_NUMBER: _ClassVar[int]
    node: str
    results: _containers.RepeatedCompositeFieldContainer[OperationResult]
    time_ms: int
    def __init__(self, results: _Optional[_Iterable[_Union[OperationResult, _Mapping]]] = ..., time_ms: _Optional[int] = ..., node: _Optional[str] = ...) -> None: ...

class ScanRequest(_message.Message):
    __slots__ = ["consistency", "cursor", "limit", "match", "prefix", "with_values"]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    MATCH_FIELD_NUMBER: _ClassVar[int]
    PREFIX_FIELD_NUMBER: _ClassVar[int]
    WITH_VALUES_FIELD_NUMBER: _ClassVar[int]
    consistency: Consistency
    cursor: str
    limit: int
    match: str
    prefix: str
    with_values: bool
    def __init__(self, prefix: _Optional[str] = ..., match: _Optional[str] = ..., cursor: _Optional[str] = ..., limit: _Optional[int] = ..., with_values: bool = ..., consistency: _Optional[_Union[Consistency, str]] = ...) -> None: ...

class ScanResponse(_message.Message):
    __slots__ = ["items", "next_cursor", "node"]
    ITEMS_FIELD_NUMBER: _ClassVar[int]
    NEXT_CURSOR_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    items: _containers.RepeatedCompositeFieldContainer[Item]
    next_cursor: str
    node: str
    def __init__(self, items: _Optional[_Iterable[_Union[Item, _Mapping]]] = ..., next_cursor: _Optional[str] = ..., node: _Optional[str] = ...) -> None: ...

class SetRequest(_message.Message):
    __slots__ = ["consistency", "if_absent", "if_version", "key", "lease", "pinned", "ttl_ms", "value"]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    IF_ABSENT_FIELD_NUMBER: _ClassVar[int]
    IF_VERSION_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    PINNED_FIELD_NUMBER: _ClassVar[int]
    TTL_MS_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    consistency: Consistency
    if_absent: bool
    if_version: int
    key: str
    lease: int
    pinned: bool
    ttl_ms: int
    value: bytes
    def __init__(self, key: _Optional[str] = ..., consistency: _Optional[_Union[Consistency, str]] = ..., value: _Optional[bytes] = ..., ttl_ms: _Optional[int] = ..., pinned: bool = ..., if_absent: bool = ..., if_version: _Optional[int] = ..., lease: _Optional[int] = ...) -> None: ...

class SetResponse(_message.Message):
    __slots__ = ["node", "owners", "stored", "version"]
    NODE_FIELD_NUMBER: _ClassVar[int]
    OWNERS_FIELD_NUMBER: _ClassVar[int]
    STORED_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    node: str
    owners: _containers.RepeatedScalarFieldContainer[str]
    stored: bool
    version: int
    def __init__(self, stored: bool = ..., version: _Optional[int] = ..., node: _Optional[str] = ..., owners: _Optional[_Iterable[str]] = ...) -> None: ...

class Statistic(_message.Message):
    __slots__ = ["name", "value"]
    NAME_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    name: str
    value: float
    def __init__(self, name: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...

class Topology(_message.Message):
    __slots__ = ["cluster", "epoch", "generation", "members", "node", "partitions", "replication", "virtual_nodes"]
    CLUSTER_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    GENERATION_FIELD_NUMBER: _ClassVar[int]
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    PARTITIONS_FIELD_NUMBER: _ClassVar[int]
    REPLICATION_FIELD_NUMBER: _ClassVar[int]
    VIRTUAL_NODES_FIELD_NUMBER: _ClassVar[int]
    cluster: str
    epoch: int
    generation: str
    members: _containers.RepeatedCompositeFieldContainer[Member]
    node: str
    partitions: _containers.RepeatedCompositeFieldContainer[Partition]
    replication: int
    virtual_nodes: int
    def __init__(self, members: _Optional[_Iterable[_Union[Member, _Mapping]]] = ..., partitions: _Optional[_Iterable[_Union[Partition, _Mapping]]] = ..., node: _Optional[str] = ..., cluster: _Optional[str] = ..., generation: _Optional[str] = ..., epoch: _Optional[int] = ..., replication: _Optional[int] = ..., virtual_nodes: _Optional[int] = ...) -> None: ...

class TouchRequest(_message.Message):
    __slots__ = ["consistency", "key", "ttl_ms"]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    TTL_MS_FIELD_NUMBER: _ClassVar[int]
    consistency: Consistency
    key: str
    ttl_ms: int
    def __init__(self, key: _Optional[str] = ..., consistency: _Optional[_Union[Consistency, str]] = ..., ttl_ms: _Optional[int] = ...) -> None: ...

class TouchResponse(_message.Message):
    __slots__ = ["found", "node", "owners", "version"]
    FOUND_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    OWNERS_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    found: bool
    node: str
    owners: _containers.RepeatedScalarFieldContainer[str]
    version: int
    def __init__(self, found: bool = ..., version: _Optional[int] = ..., node: _Optional[str] = ..., owners: _Optional[_Iterable[str]] = ...) -> None: ...

class WatchRequest(_message.Message):
    __slots__ = ["prefix"]
    PREFIX_FIELD_NUMBER: _ClassVar[int]
    prefix: str
    def __init__(self, prefix: _Optional[str] = ...) -> None: ...

class WatchResponse(_message.Message):
    __slots__ = ["events", "node"]
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    events: _containers.RepeatedCompositeFieldContainer[Event]
    node: str
    def __init__(self, events: _Optional[_Iterable[_Union[Event, _Mapping]]] = ..., node: _Optional[str] = ...) -> None: ...

class WatchTopologyRequest(_message.Message):
    __slots__ = []
    def __init__(self) -> None: ...

class Consistency(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class Outcome(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class EventType(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class MemberState(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []

class MemberPhase(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []
