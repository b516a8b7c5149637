package main

import "slices"

// A scriptLoad is run by EVALSHA with a random key and args.
type scriptLoad struct {
	name, what string
	requests   int
	source     string
	args       []string
}

const document = `{"id":12345,"name":"Ada Example","email":"ada@example.com","active":true,"score":97.5,"visits":41,` +
	`"tags":["new","trial","eu"],"address":{"street":"1 Main Street","city":"Springfield","zip":"12345"}}`

var scriptLoads = []scriptLoad{
	{"loop", "a loop of 1,000 arithmetic steps", 30_000, `local x = 0 for i = 1, 1000 do x = x + i * 2 % 7 end return x`, nil},
	{"cjson", "cjson decode, change, encode, SET", 50_000, `
		local user = cjson.decode(ARGV[1])
		user.visits = user.visits + 1
		return redis.call('set', KEYS[1], cjson.encode(user))`, []string{document}},
	{"format", "100 × string.format, then table.concat", 10_000, `
		local parts = {}
		for i = 1, 100 do parts[i] = string.format('%s:%d', ARGV[1], i) end
		return #table.concat(parts, ',')`, []string{"item"}},
	{"bucket", "a token bucket", 60_000, `
		local rate, capacity, now = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
		local state = redis.call('hmget', KEYS[1], 'tokens', 'at')
		local tokens, at = tonumber(state[1]) or capacity, tonumber(state[2]) or now
		tokens = math.min(capacity, tokens + math.max(0, now - at) * rate)
		local allowed = tokens >= 1
		if allowed then tokens = tokens - 1 end
		redis.call('hset', KEYS[1], 'tokens', tokens, 'at', now)
		redis.call('pexpire', KEYS[1], 60000)
		return {allowed and 1 or 0, math.floor(tokens)}`, []string{"0.25", "100", "__rand_int__"}},
	{"pcall", "100 pcalls, of which 10 fail", 30_000, `
		local function check(n) if n % 10 == 0 then error('refused') end return n end
		local passed = 0
		for i = 1, 100 do if pcall(check, i) then passed = passed + 1 end end
		return passed`, nil},
	{"coroutines", "10 coroutines of 10 yields", 20_000, `
		local sum = 0
		for _ = 1, 10 do
			for n in coroutine.wrap(function() for i = 1, 10 do coroutine.yield(i) end end) do sum = sum + n end
		end
		return sum`, nil},
	{"calls", "1,000 calls", 8_000, `
		local function fib(n) if n < 2 then return n end return fib(n - 1) + fib(n - 2) end
		return fib(14)`, nil},
	{"objects", "100 objects with methods and closures", 8_000, `
		local Point = {} Point.__index = Point
		function Point:size() return self.x * self.x + self.y * self.y end
		local sum = 0
		for i = 1, 100 do
			local p = setmetatable({x = i, y = 2}, Point)
			local function grow() p.x = p.x + 1 end
			grow()
			sum = sum + p:size()
		end
		return sum`, nil},
	{"metamethods", "100 each of four metamethods", 8_000, `
		local total = 0
		local meta = {
			__index = function(_, key) return 1 end, __newindex = function(_, _, n) total = total + n end,
			__add = function(a, b) return a.n + b.n end, __lt = function(a, b) return a.n < b.n end}
		local a, b = setmetatable({n = 1}, meta), setmetatable({n = 2}, meta)
		for i = 1, 100 do if a < b then a.sum = a + b + a.missing end end
		return total`, nil},
	{"tables", "100 string keys set, and walked", 8_000, `
		local counts, keys = {}, {}
		for i = 1, 100 do counts['key:' .. i] = i end
		for key, n in pairs(counts) do if n % 2 == 0 then table.insert(keys, key) end end
		return #keys`, nil},
	{"sort", "100 numbers sorted with a comparison", 5_000, `
		local t = {}
		for i = 1, 100 do t[i] = i * 7919 % 101 end
		table.sort(t, function(a, b) return a > b end)
		return t[1]`, nil},
	{"patterns", "gsub, gmatch and match on 200 bytes", 20_000, `
		local words = 0
		for _ in ARGV[1]:gmatch('%a+') do words = words + 1 end
		return {words, (ARGV[1]:gsub('"(%w+)":', '%1=')), ARGV[1]:match('([%w.]+)@([%w.]+)')}`, []string{document}},
	{"cmsgpack", "cmsgpack pack and unpack", 50_000, `
		local job = cmsgpack.unpack(cmsgpack.pack({id = 7, name = ARGV[1], delay = 0, tries = 3, tags = {'a', 'b', 'c'}, at = 1700000000000}))
		return job.name`, []string{"send-mail"}},
	{"commands", "20 × redis.call", 20_000, `
		for i = 1, 10 do redis.call('set', KEYS[1], i) redis.call('get', KEYS[1]) end
		return redis.call('del', KEYS[1])`, nil},
}

func scriptScenarios() (each []scenario) {
	for _, s := range scriptLoads {
		each = append(each, scenario{"lua/" + s.name, s.run, false})
	}
	return append(each, scenario{"lua/load", loadLibrary, false})
}

func (s scriptLoad) run(t *trial) {
	n := t.start(serverCore)
	sha := n.do("SCRIPT", "LOAD", s.source).Text
	request := slices.Concat([]string{"-r", "10000", "EVALSHA", sha, "1", "key:__rand_int__"}, s.args)
	t.report("Lua, "+s.what+": CPU µs/op", n.benchmark(s.requests, 16, request...).cpuMicros)
}

// loadLibrary makes a function of each script.
func loadLibrary(t *trial) {
	code := "#!lua name=bench\n"
	for _, s := range scriptLoads {
		code += "redis.register_function('" + s.name + "', function(KEYS, ARGV) " + s.source + " end)\n"
	}
	n := t.start(serverCore)
	t.report("FUNCTION LOAD of those scripts: CPU µs/op", n.cpuPerRequest(2000, func() { n.do("FUNCTION", "LOAD", "REPLACE", code) }))
}
