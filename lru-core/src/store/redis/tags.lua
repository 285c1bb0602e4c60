-- The steps on the records of tags. KEYS[1] is the record, in either layout.
-- That of a tag is "stamp:time". That of the marks is a hash of times. All times are in microseconds.
if step == 'tag' then
  local record = redis.pcall('GET', KEYS[1])
  local stamp, time = parse_claim(type(record) == 'string' and record)
  -- With a token, a missing record is made, and the record is kept for ARGV[4] milliseconds or for good.
  if token ~= '' then
    local millis = ARGV[4]
    if not stamp then
      stamp, time = token, integer(clock())
      redis.call('SET', KEYS[1], stamp .. ':' .. time, 'PX', millis or KEEP)
    end
    local left = redis.call('PTTL', KEYS[1])
    if not millis then
      redis.call('PERSIST', KEYS[1])
    elseif left >= 0 and left < tonumber(millis) then
      redis.call('PEXPIRE', KEYS[1], millis)
    end
  end
  return { 'tag', stamp or '', tonumber(time) or 0, clock() }
elseif step == 'tag_delete' then
  redis.call('DEL', KEYS[1])
  local sent = ARGV[4] and redis.pcall('PUBLISH', ARGV[4], ARGV[5])
  local failure = type(sent) == 'table' and sent.err
  return { failure and 'partial' or 'done', failure or '', 0, clock() }
elseif step == 'tag_marks' or step == 'tag_mark' or step == 'tag_mark_all' then
  -- The field `all` is the time at which every group counts as marked.
  local all = redis.pcall('HGET', KEYS[1], 'all')
  if type(all) ~= 'string' or not tonumber(all) or step == 'tag_mark_all' then
    all = integer(clock())
    redis.call('DEL', KEYS[1])
    redis.call('HSET', KEYS[1], 'all', all)
  end
  if step == 'tag_marks' then
    return { 'mark', '', math.max(all, tonumber(redis.call('HGET', KEYS[1], ARGV[4])) or 0), clock() }
  end
  -- A full server lets a script go on once it has made any write.
  redis.call('PERSIST', KEYS[1])
  for position = 4, #ARGV do
    redis.call('HSET', KEYS[1], ARGV[position], integer(clock()))
  end
  return { 'done', '', 0, clock() }
end

