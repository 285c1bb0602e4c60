-- The layout on a cluster. KEYS: one hash, with the entry's value, claim and mark.
--
-- While a slot moves, a script may use only one key, and may not touch it once it is gone. So the
-- changes are collected here, and `commit` makes them. `expires` is '' if there is no value.
local entry = KEYS[1]
local fields = redis.pcall('HMGET', entry, 'expires', 'claim', 'mark')
if fields.err and string.find(fields.err, 'WRONGTYPE') then
  redis.call('DEL', entry)
elseif fields.err then
  return fields
end
local expires, claim, mark = fields[1] or '', fields[2] or '', fields[3] or ''

-- The milliseconds that are left until a time, which may be ''.
local function left(at)
  return math.floor((tonumber(at) or 0) - clock() / 1000)
end

local function exists()
  return expires == 'never' or expires ~= '' and left(expires) > 0
end

local stored = wanted and exists() and redis.call('HGET', entry, 'value')
if stored and #stored <= wanted then
  return { 'found', stored, expires == 'never' and -1 or left(expires), 0 }
elseif stored then
  return { 'unusable', '', 0, 0 }
end

local layout = { exists = exists }

function layout.put(value, millis)
  local result = redis.pcall('HSET', entry, 'value', value)
  if type(result) ~= 'table' then
    expires = millis and integer(math.ceil(clock() / 1000) + millis) or 'never'
  end
  return result
end

function layout.delete()
  expires = ''
end

function layout.claim()
  return claim
end

function layout.set_claim(new)
  claim = new
end

function layout.drop_claim()
  -- A full server lets a script go on once it has made any write.
  redis.call('PERSIST', entry)
  claim = ''
end

-- The other claims end when `clear` removes their keys.
layout.revoke_all = layout.drop_claim

function layout.mark()
  return tonumber(mark) or 0
end

function layout.set_mark()
  mark = integer(clock())
end

function layout.commit()
  local life = math.max(left(expires), claim ~= '' and KEEP or 0, left(layout.mark() / 1000 + KEEP))
  if life <= 0 and expires ~= 'never' then
    redis.call('DEL', entry)
    return
  end
  redis.call('HSET', entry, 'expires', expires, 'claim', claim, 'mark', mark)
  if not exists() then
    redis.call('HDEL', entry, 'value')
  end
  if expires == 'never' then
    redis.call('PERSIST', entry)
  else
    redis.call('PEXPIRE', entry, integer(life))
  end
end

