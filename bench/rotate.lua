-- For wrk: sends the requests of a file in turn, and ends with one line of JSON.
-- Each time, the ten signs `@@@@@@@@@@` in a request become a new number.

local requests, turn = {}, 0

function init(arguments)
  for text in io.open(arguments[1], "rb"):read("*a"):gmatch("%Z+") do
    local first, last = text:find("@@@@@@@@@@", 1, true)
    requests[#requests + 1] = first and { text:sub(1, first - 1), text:sub(last + 1) } or { text }
  end
  math.randomseed(tonumber(arguments[2]))
  print("ready")
  io.flush()
end

function request()
  turn = turn % #requests + 1
  local parts = requests[turn]
  return parts[2] and parts[1] .. math.random(1000000000, 2000000000) .. parts[2] or parts[1]
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"requests":%d,"seconds":%f,"p50_ms":%f,"p99_ms":%f,"refused":%d,"broken":%d}',
    summary.requests, summary.duration / 1e6, latency:percentile(50) / 1000, latency:percentile(99) / 1000,
    errors.status, errors.connect + errors.read + errors.write + errors.timeout))
end
