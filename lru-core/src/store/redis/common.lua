-- The script does one step on one entry, atomically. It is this file, then `tags.lua`, then a layout,
-- which answers a hit and defines `layout`, and then `steps.lua`.
--
-- ARGV: the step, the encoded key, a token or '', and then the step's own arguments.
-- It returns a kind, bytes, a number, and the server's time unless it is a hit.
local step, key, token = ARGV[1], ARGV[2], ARGV[3]
-- If a stored value is wanted, the most bytes that it may have.
local wanted = step == 'fetch' and ARGV[4] == 'value' and tonumber(ARGV[5])

-- How long a claim holds off other processes after its last renewal, in milliseconds.
local LEASE = 3000
-- How long claims and marks stay after their last change, in milliseconds.
local KEEP = 60000

-- The server's time in microseconds. It is read at most once.
local time
local function clock()
  time = time or redis.call('TIME')
  return time[1] * 1000000 + time[2]
end

local function integer(number)
  return string.format('%.0f', number)
end

-- The token and the deadline of a claim, or nothing if there is no claim.
local function parse_claim(claim)
  return string.match(claim or '', '^(%d+):(%d+)$')
end

