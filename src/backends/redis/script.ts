/**
 * The one script through which everything is written, and its calling convention.
 *
 * It runs a batch of operations, each alone: one that fails does not stop the next. Batching is what
 * makes a scripted write about as cheap as a bare SET. The script has no `#!lua` line because with
 * one, a full Redis would refuse the reads and deletes in a batch along with the sets.
 */
import { createHash } from "node:crypto";
import { LEASE_SHARING_MS, MIB } from "../../model/limits.js";
import {
  ENTRY_TAG,
  HEAD_BYTES,
  LEASE_STATE_AT,
  LEASE_TAG,
  LeaseState,
  MAX_ORIGIN_BYTES,
  VERSION_AT,
} from "./layout.js";

/** Those up to `inspect` change nothing. */
export const Action = {
  get: 1,
  inspect: 2,
  getOrLease: 3,
  inspectOrLease: 4,
  set: 5,
  setIfAbsent: 6,
  setIfVersion: 7,
  fill: 8,
  getOrSet: 9,
  delete: 10,
  deleteIfVersion: 11,
  release: 12,
  increment: 13,
  touch: 14,
  /** Deletes whatever is there, readable or not. */
  purge: 15,
} as const;
export type Action = (typeof Action)[keyof typeof Action];

export const Refusal = { late: -1, notANumber: -2, overflow: -3 } as const;

/** What the script tells watchers: this, the version (8 bytes), the key's length (4) and the Redis key. */
export const Change = { set: 1, delete: 2, lease: 3, release: 4, clear: 5 } as const;

/** The action (1 byte); TTL, operand and deadline (big-endian doubles); the value's length (4). */
export const REQUEST_HEAD_BYTES = 29;

/** Past this the script leaves the rest of the batch undone, and its reply is short. */
const MAX_REPLY_BYTES = 4 * MIB;
/** Well within Lua's stack. */
const MAX_SETS_IN_A_CALL = 256;

/**
 * One for each operation. A number is a version or a lease, 0 for "no", or a Refusal. A Buffer is a
 * whole record, or the head of one that is unreadable. A pair is a record's start and its length, or a
 * counter and its version.
 */
export type Reply = number | Buffer | [Buffer, number] | Error;

const luaBytes = (text: string): string => `'${[...Buffer.from(text)].map((byte) => `\\${byte}`).join("")}'`;

export const SCRIPT = `
local requests, origin, channel = ARGV[1], ARGV[2], ARGV[3]
local ENTRY, LEASE, MAX_SAFE = ${luaBytes(ENTRY_TAG)}, ${luaBytes(LEASE_TAG)}, ${Number.MAX_SAFE_INTEGER}
local spread, type = unpack, type
local call, pack, unpack, format = redis.pcall, struct.pack, struct.unpack, string.format

local replies, replyBytes = {}, 0

local function read(key)
  local record = call('GET', key)
  if type(record) == 'string' then replyBytes = replyBytes + #record end
  return record or 0
end

-- Keys alone are plain gets. MGET would put no limit on the reply, and show a list as a miss.
if not requests then
  for i, key in ipairs(KEYS) do
    replies[i] = read(key)
    if replyBytes > ${MAX_REPLY_BYTES} then break end
  end
  return replies
end

local time = redis.call('TIME')
local nowUs = time[1] * 1000000 + time[2]
local nowMs = math.floor(nowUs / 1000)
local lastVersion, changes = nowUs - 1, nil

-- Watchers also track the keys, so a change that cannot be announced still reaches them.
local subscribers = call('PUBSUB', 'NUMSUB', channel)
if subscribers[2] ~= 0 then changes = {} end

local function announce(change, key, version)
  if changes then changes[#changes + 1] = pack('>BI8I4c0', change, version, #key, key) end
end

-- The clock carries a key's versions across its deletion, and the old version across a step of the clock.
local function stamp(old)
  lastVersion = (old > lastVersion and old or lastVersion) + 1
  return lastVersion
end

local function expiryOf(ttl)
  return ttl > 0 and nowMs + ttl or 0
end

local function recordOf(tag, version, expiry, value)
  local head = pack('>c4I8I8', tag, version, expiry)
  return tag == ENTRY and head .. origin .. value or head
end

local function put(key, old, tag, expiry, value)
  local version = stamp(old)
  local record, outcome = recordOf(tag, version, expiry, value), nil
  if expiry == 0 then outcome = call('SET', key, record)
  else outcome = call('SET', key, record, 'PXAT', format('%d', expiry)) end
  if outcome.err then return outcome end
  announce(tag == ENTRY and ${Change.set} or ${Change.lease}, key, version)
  return version
end

-- A call costs more than the rest of a set, so plain sets in a row share one. Nothing else runs before it.
local waiting, places, count = {}, {}, 0

local function flush()
  if count == 0 then return end
  local outcome = call('MSET', spread(waiting, 1, 2 * count))
  for n = 1, (outcome.err or changes) and count or 0 do
    if outcome.err then replies[places[n]] = outcome
    else announce(${Change.set}, waiting[2 * n - 1], replies[places[n]]) end
  end
  count = 0
end

local function putLater(place, key, old, value)
  if count == ${MAX_SETS_IN_A_CALL} then flush() end
  local version = stamp(old)
  count = count + 1
  places[count], waiting[2 * count - 1] = place, key
  waiting[2 * count] = recordOf(ENTRY, version, 0, value)
  return version
end

local function remove(key, old, change)
  local version, outcome = stamp(old), call('UNLINK', key)
  if type(outcome) == 'table' then return outcome end
  if outcome == 1 then announce(change, key, version) end
  return version
end

local function inspect(key)
  local length = call('STRLEN', key)
  if type(length) == 'table' then return length end
  return { call('GETRANGE', key, '0', '${HEAD_BYTES + MAX_ORIGIN_BYTES}'), length }
end

local function increment(key, old, live, expiry, delta)
  local count = 0
  if live then
    local record = call('GET', key)
    if record.err then return record end
    local digits = record:sub(${HEAD_BYTES + 2} + (record:byte(${HEAD_BYTES + 1}) or 0))
    count = digits:find('^%-?%d+$') and tonumber(digits)
    if not count or math.abs(count) > MAX_SAFE then return ${Refusal.notANumber} end
  end
  if math.abs(count + delta) > MAX_SAFE then return ${Refusal.overflow} end
  local digits = format('%d', count + delta)
  local version = put(key, old, ENTRY, expiry, digits)
  return type(version) == 'table' and version or { digits, version }
end

local function touch(key, old, expiry)
  -- SETRANGE comes first because it is the one that a full Redis refuses.
  local version = stamp(old)
  local outcome = call('SETRANGE', key, '${VERSION_AT}', pack('>I8I8', version, expiry))
  if type(outcome) == 'table' then return outcome end
  if expiry == 0 then outcome = call('PERSIST', key)
  else outcome = call('PEXPIREAT', key, format('%d', expiry)) end
  if type(outcome) == 'table' then return outcome end
  announce(${Change.set}, key, version)
  return version
end

local function leaseState(head)
  return unpack('>BI7', head, ${LEASE_STATE_AT + 1})
end

local function markLease(key, token, state, expiry)
  if type(call('SETRANGE', key, '${LEASE_STATE_AT}', pack('>BI7', state, expiry))) == 'table' then return end
  call('PEXPIREAT', key, format('%d', expiry))
  announce(${Change.lease}, key, token)
end

local function askForLease(key, head, old, expiry)
  if head == '' then return put(key, old, LEASE, expiry) end
  local state, oldExpiry = leaseState(head)
  if state == ${LeaseState.givenUp} then
    local token = put(key, old, LEASE, expiry)
    if type(token) == 'number' then markLease(key, token, ${LeaseState.shared}, expiry) end
    return token
  elseif state == ${LeaseState.shared} and nowUs < old + ${LEASE_SHARING_MS * 1_000} then
    markLease(key, old, state, math.max(expiry, oldExpiry))
    return old
  elseif state ~= ${LeaseState.awaited} then
    markLease(key, old, ${LeaseState.awaited}, oldExpiry)
  end
  return 0
end

-- The new token refuses a fill with the old one. A full Redis stores nothing, but still removes.
local function giveUpLease(key, head, old)
  local expiry = expiryOf(${LEASE_SHARING_MS})
  local token = leaseState(head) == ${LeaseState.awaited} and put(key, old, LEASE, expiry)
  if type(token) ~= 'number' then return remove(key, old, ${Change.release}) end
  markLease(key, token, ${LeaseState.givenUp}, expiry)
  return token
end

local function run(place, key, action, ttl, operand, deadline, value)
  local isPlainSet = action == ${Action.set} and ttl == 0
  if not isPlainSet then flush() end
  if action == ${Action.get} then return read(key) end
  if action > ${Action.inspect} and nowUs >= deadline * 1000 then return ${Refusal.late} end
  if action == ${Action.purge} then return remove(key, 0, ${Change.delete}) end

  local head = call('GETRANGE', key, '0', '${HEAD_BYTES - 1}')
  local tag, old, expiry = nil, 0, 0
  if head ~= '' then
    if head.err or #head < ${HEAD_BYTES} then return head end
    tag, old, expiry = unpack('>c4I8I8', head)
    if tag ~= ENTRY and tag ~= LEASE or old >= MAX_SAFE then return head end
  end
  local live = tag == ENTRY

  if isPlainSet then
    return putLater(place, key, old, value)
  elseif action == ${Action.set}
    or action == ${Action.setIfVersion} and live and old == operand
    or action == ${Action.fill} and tag == LEASE and old == operand
    or (action == ${Action.setIfAbsent} or action == ${Action.getOrSet}) and not live then
    return put(key, old, ENTRY, expiryOf(ttl), value)
  elseif action == ${Action.delete} or action == ${Action.deleteIfVersion} and live and old == operand then
    return remove(key, old, ${Change.delete})
  elseif action == ${Action.release} and tag == LEASE and old == operand then
    return giveUpLease(key, head, old)
  elseif action == ${Action.increment} then
    return increment(key, old, live, live and expiry or expiryOf(ttl), operand)
  elseif action == ${Action.touch} and live then
    return touch(key, old, expiryOf(ttl))
  elseif (action == ${Action.getOrSet} or action == ${Action.getOrLease}) and live then
    return read(key)
  elseif (action == ${Action.inspect} or action == ${Action.inspectOrLease}) and live then
    return inspect(key)
  elseif action == ${Action.getOrLease} or action == ${Action.inspectOrLease} then
    return askForLease(key, head, old, expiryOf(operand))
  end
  return 0
end

local at = 1
for i = 1, #KEYS do
  local action, ttl, operand, deadline, value
  action, ttl, operand, deadline, value, at = unpack('>BdddI4c0', requests, at)
  replies[i] = run(i, KEYS[i], action, ttl, operand, deadline, value)
  if replyBytes > ${MAX_REPLY_BYTES} then break end
end
flush()
if changes and #changes > 0 then call('PUBLISH', channel, table.concat(changes)) end
return replies
`;

export const SCRIPT_SHA = createHash("sha1").update(SCRIPT).digest("hex");
