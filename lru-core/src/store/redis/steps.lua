-- The last part of the script: every step but a hit.
-- A claim is "token:deadline" in milliseconds, and a mark is in microseconds, on the server's clock.
local now = clock()

local function reply(kind, text, number)
  return { kind, text or '', number or 0, now }
end

if step == 'mark' then
  return reply('mark', '', layout.mark())
elseif step == 'revoke' then
  layout.revoke_all()
  layout.set_mark()
  layout.commit()
  return reply('done')
end

local holder, deadline = parse_claim(layout.claim())

local function hold()
  layout.set_claim(string.format('%s:%.0f', token, now / 1000 + LEASE))
end

if step == 'fetch' then
  local sole, mark = ARGV[4] == 'sole', ARGV[6] == '1' and layout.mark()
  if not sole and holder and holder ~= token and tonumber(deadline) > now / 1000 then
    return reply('busy', holder, mark)
  end
  hold()
  if sole then
    layout.set_mark()
  end
  layout.commit()
  return reply('claimed', token, mark)
elseif step == 'renew' or step == 'release' then
  if holder == token then
    if step == 'renew' then hold() else layout.drop_claim() end
    layout.commit()
  end
  return reply('done')
end

-- The step 'write'. There is a notice if it invalidates.
local given_at, replaces, channel, notice = tonumber(ARGV[4]), ARGV[5] == '1', ARGV[6], ARGV[7]
local value, millis, invalidates = ARGV[8], ARGV[9], notice ~= ''

if token ~= '' and holder ~= token then
  if layout.mark() > given_at then
    return reply('revoked')
  elseif not invalidates then
    -- If another process has written meanwhile, its value is the one to use.
    return reply(not replaces and layout.exists() and 'revoked' or 'lost')
  end
  -- A refresh that has lost its claim may not write, but the old value must still go.
  value = nil
end

local failure
local function succeeds(result)
  failure = failure or type(result) == 'table' and result.err
  return not failure
end

-- A full server refuses only a script's first write. So the value goes first, and the mark last.
if not (value and succeeds(layout.put(value, millis))) and invalidates then
  layout.delete()
end
layout.drop_claim()
if invalidates then
  layout.set_mark()
end
layout.commit()
if invalidates then
  succeeds(redis.pcall('PUBLISH', channel, notice))
end
return reply(failure and 'partial' or 'done', failure)
