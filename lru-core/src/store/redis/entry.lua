-- Every step on an entry, each of them atomic.
-- KEYS: the namespace's hash of claims, and the entry. ARGV: the step, the encoded key, a token.
-- A claim is "token:deadline", in milliseconds of the server's clock.
local claims, entry = KEYS[1], KEYS[2]
local step, key, token = ARGV[1], ARGV[2], ARGV[3]
local LEASE = 3000

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local holder, deadline = string.match(redis.call('HGET', claims, key) or '', '^(%d+):(%d+)$')

local function hold()
  redis.call('HSET', claims, key, string.format('%s:%.0f', token, now + LEASE))
  redis.call('PEXPIRE', claims, 20 * LEASE)
end

if step == 'fetch' then
  local ask, most = ARGV[4], tonumber(ARGV[5])
  local kind = ask == 'value' and redis.call('TYPE', entry).ok or 'none'
  if kind == 'string' and redis.call('STRLEN', entry) <= most then
    return { 'found', redis.call('GET', entry), redis.call('PTTL', entry) }
  elseif kind ~= 'none' then
    return { 'unfit', '', 0 }
  elseif ask ~= 'sole' and holder and holder ~= token and tonumber(deadline) > now then
    return { 'busy', '', holder }
  end
  hold()
  return { 'claimed', '', 0 }
end

-- The other steps need their claim to stand, if they name one.
if token ~= '' and holder ~= token then
  return 0
elseif step == 'renew' then
  hold()
  return 1
end

local channel, notice, value, millis = ARGV[4], ARGV[5], ARGV[6], ARGV[7]
if step == 'remove' then
  redis.call('DEL', entry)
elseif step == 'write' and millis then
  redis.call('SET', entry, value, 'PX', millis)
elseif step == 'write' then
  redis.call('SET', entry, value)
end
redis.call('HDEL', claims, key)
if notice and notice ~= '' then
  redis.call('PUBLISH', channel, notice)
end
return 1
