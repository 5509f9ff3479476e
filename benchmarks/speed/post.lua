-- wrk script: posts the lines of a file in turn, and prints the figures as JSON.
local requests, sent, threads = {}, 0, {}
failed = 0

function setup(thread) table.insert(threads, thread) end

function init(args)
  local headers = { ["Content-Type"] = "application/json", Authorization = os.getenv("AUTHORIZATION") }
  for body in io.lines(args[1]) do
    table.insert(requests, wrk.format("POST", nil, headers, body))
  end
end

function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end

function response(status, _, body)
  if status ~= 200 or body:find('"errors"', 1, true) or body:find('"message"', 1, true) then
    failed = failed + 1
  end
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('{"rate": %f, "p50": %f, "p99": %f, "failed": %d}\n',
    summary.requests / summary.duration * 1e6,
    latency:percentile(50) / 1000, latency:percentile(99) / 1000,
    threads[1]:get("failed") + errors.connect + errors.read + errors.write + errors.timeout))
end
