-- The layout on a single server. KEYS: the entry, and its function's hashes of claims and marks.
local entry, claims, marks = KEYS[1], KEYS[2], KEYS[3]

local stored = wanted and redis.pcall('GET', entry)
if type(stored) == 'string' and #stored <= wanted then
  return { 'found', stored, redis.call('PTTL', entry), 0 }
elseif type(stored) == 'table' and not string.find(stored.err, 'WRONGTYPE') then
  return stored
elseif stored then
  return { 'unusable', '', 0, 0 }
end

local layout = {}

-- Keys share 4,096 marks, so that the hash stays small.
local function mark_field()
  return key == '' and '*' or string.sub(redis.sha1hex(key), 1, 3)
end

function layout.exists()
  return redis.call('TYPE', entry).ok ~= 'none'
end

function layout.put(value, millis)
  if millis then
    return redis.pcall('SET', entry, value, 'PX', millis)
  end
  return redis.pcall('SET', entry, value)
end

function layout.delete()
  redis.call('DEL', entry)
end

function layout.claim()
  return redis.call('HGET', claims, key)
end

-- The hash never expires while the function has traffic, so each claim or renewal looks at a few
-- claims, and drops those of dead processes. Without the right to HRANDFIELD, it sees none.
local function drop_dead_claims()
  local sample = redis.pcall('HRANDFIELD', claims, 8, 'WITHVALUES')
  for field = 1, #sample, 2 do
    local _, deadline = parse_claim(sample[field + 1])
    if deadline and deadline - LEASE + KEEP < clock() / 1000 then
      redis.call('HDEL', claims, sample[field])
    end
  end
end

function layout.set_claim(claim)
  redis.call('HSET', claims, key, claim)
  redis.call('PEXPIRE', claims, KEEP)
  drop_dead_claims()
end

function layout.drop_claim()
  redis.call('HDEL', claims, key)
end

function layout.revoke_all()
  redis.call('DEL', claims)
end

function layout.mark()
  local own, all = redis.call('HGET', marks, mark_field()), redis.call('HGET', marks, '*')
  return math.max(tonumber(own) or 0, tonumber(all) or 0)
end

function layout.set_mark()
  redis.call('HSET', marks, mark_field(), integer(clock()))
  redis.call('PEXPIRE', marks, KEEP)
end

function layout.commit() end

