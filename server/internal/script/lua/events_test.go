package lua_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

// The results are Lua 5.1's.
var _ = DescribeTable("a metamethod", func(source, want string) {
	Expect(run(newState(1<<30), source)).To(Equal(want))
},
	Entry("may end in a tail call", "local t = setmetatable({}, {__index = function(_, k) return (function() return k .. 1, 2 end)() end}) return t.a .. t[1]",
		"a111"),
	Entry("may return nothing", "local m = {__index = function() end, __lt = function() end} local a, b = setmetatable({}, m), setmetatable({}, m) return tostring(a.x) .. tostring(a < b) .. tostring(a <= b)",
		"nilfalsetrue"),
	Entry("may take any arguments, and grow the stack", "local function deep(n) return n > 0 and deep(n - 1) + 1 or 0 end local t = setmetatable({}, {__add = function(...) return deep(5000) + select('#', ...) end}) return tostring(t + t)",
		"5002"),
	Entry("cannot be yielded across", "local t = setmetatable({}, {__index = function() return coroutine.yield(1) end}) return select(2, coroutine.resume(coroutine.create(function() return t.x end)))",
		"attempt to yield across metamethod/C-call boundary"),
	Entry("leaves a coroutine free to yield once it has returned or failed", "local t = setmetatable({}, {__newindex = function() end, __eq = function() error('no') end}) return coroutine.wrap(function() t.x = 1 pcall(function() return t == setmetatable({}, getmetatable(t)) end) coroutine.yield('ok') end)()",
		"ok"),
	Entry("nests only so deep", "local t = setmetatable({}, {__index = function(t, k) return t[k + 1] end}) return select(2, pcall(function() return t[1] end)):match('C stack overflow')",
		"C stack overflow"),
)
