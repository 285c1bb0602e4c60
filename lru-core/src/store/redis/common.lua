-- The start of the script, for either layout.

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

