package lua_test

import (
	"errors"
	"os"
	"runtime"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/server/internal/script/extlib"
	"picket/server/internal/script/lua"
	"picket/server/internal/script/stdlib"
)

func TestLua(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Lua")
}

var errTooLong = errors.New("too long")

// newState returns a State that stops a run at its polls-th poll.
func newState(polls int) *lua.State {
	left := polls
	l := lua.New(func() error {
		if left--; left > 0 {
			return nil
		}
		left = polls
		return errTooLong
	})
	stdlib.Open(l)
	extlib.Open(l)
	return l
}

func run(l *lua.State, source string) (string, *lua.Failure) {
	GinkgoHelper()
	fn, err := l.Load(source, "=test")
	Expect(err).NotTo(HaveOccurred())
	result, failure := l.Run(fn)
	return result.String(), failure
}

func heap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // the first leaves what is in a sync.Pool
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

var _ = Describe("the memory of a run", func() {
	const prelude = "local t, s = {}, ('x'):rep(2^20) "
	var l *lua.State
	BeforeEach(func() {
		l = newState(1 << 30)
		l.MemoryLimit = 8 << 20
	})

	DescribeTable("is limited, and the next run is unharmed",
		func(source string) {
			_, failure := run(l, prelude+source)
			Expect(failure).To(HaveField("Interrupt", MatchError(ContainSubstring("more than 8 MB of memory"))))
			Expect(run(l, prelude+"for i = 1, 1e4 do t[i] = i end return #t")).To(Equal("10000"))
		},
		Entry("in tables", "for i = 1, 1e6 do t = {t, t} end"),
		Entry("in one array", "for i = 1, 1e6 do t[i] = i end"),
		Entry("in keys", "for i = 1, 1e6 do t[-i] = i end"),
		Entry("in strings", "for i = 1, 20 do t[i] = s .. i end"),
		Entry("in one string", "local u = s:rep(20)"),
		Entry("in the blocks of short strings", "for i = 1, 2e4 do t[i] = 'k' .. i for j = 1, 8 do local u = s:sub(1, 128) end end"),
		Entry("in closures", "for i = 1, 1e6 do local u = t t = function() return u end end"),
		Entry("in stacks", "local function f(...) return 1 + f(1, ...) end f()"),
		Entry("in coroutines", "for i = 1, 1e5 do t[i] = coroutine.wrap(function() end) end"),
		Entry("in a coroutine that only a closure refers to", `
			for i = 1, 20 do t[i] = coroutine.wrap(function() local u, v = s .. i coroutine.yield(function() return v end) end)() end`),
		Entry("in iterators", "for i = 1, 20 do t[i] = (s .. i):gmatch('x') end"),
		Entry("in compiled code", "for i = 1, 20 do t[i] = loadstring('return \"' .. s .. '\"') end"),
		Entry("in table.concat", "for i = 1, 20 do t[i] = table.concat({s, i}) end"),
		Entry("in the buffers of nested gsubs", "local function f() local n = 0 return (('ab'):gsub('.', function() n = n + 1 return n == 1 and s or f() end)) end f()"),
		Entry("in a pattern", "s:find(s .. '.')"),
		Entry("in cjson.decode", "cjson.decode('[' .. ('[],'):rep(2e5) .. '1]')"),
		Entry("in cmsgpack.unpack", `cmsgpack.unpack('\221\0\16\0\0' .. ('\144'):rep(2^20))`),
		Entry("in error messages", "for i = 1, 20 do t[i] = {pcall(function() error(s) end)} end"),
		Entry("under pcall", "pcall(function() for i = 1, 20 do t[i] = s .. i end end)"),
	)

	DescribeTable("does not include",
		func(source string) { Expect(run(l, prelude+source)).To(Equal("nil")) },
		Entry("garbage", "for i = 1, 50 do t[1] = s .. i end"),
		Entry("a string twice", "for i = 1, 50 do t[i] = s end for i = 1, 50 do local u = s .. i end"),
		Entry("the whole of which a part is kept", "for i = 1, 50 do t[i] = (s .. i):sub(-200) end"),
		Entry("the gap before a high index", "for i = 1, 1e4 do t[i] = {[200000] = true} end"),
		Entry("what has left a queue", "for i = 1, 1e6 do t[i], t[i - 10] = i, nil end"),
	)

	DescribeTable("is counted as Go's heap has it, within a hundredth", func(source string) {
		l.MemoryLimit = 1 << 30
		var counted, actual int
		l.SetField(l.Globals, "measure", lua.Builtin(func(l *lua.State) int {
			l.Collect()
			counted, actual = l.InUse()-counted, heap()-actual // since the last call
			return 0
		}))
		Expect(run(l, "measure() local t = {} for i = 1, 5e4 do "+source+" end measure()")).To(Equal("nil"))
		Expect(counted).To(BeNumerically("~", actual, actual/100))
	},
		Entry("for records", "t[i] = {id = i, name = 'user' .. i, tags = {1, 2, 3}}"),
		Entry("for keys", "t['key' .. i] = true"),
		Entry("for tables that outgrow their first room", "t[i] = {i} for j = 2, i % 40 do t[i][j], t[i][-j] = j, j end"),
		Entry("for coroutines", "t[i] = coroutine.create(function() coroutine.yield(i) end) coroutine.resume(t[i])"),
		Entry("for long strings", "t[i] = ('x'):rep(200 + i % 300)"),
		Entry("for closures", "t[i] = function() return i, t end"),
		Entry("for compiled code", `if i % 10 == 0 then t[i / 10] = loadstring("local a = ... if a.x == " .. i .. " then return a.y('z') end") end`),
	)

	It("is limited during a loan too", func() {
		fn, err := l.Load("local t = {} for i = 1, 1e6 do t[i] = {} end", "=test")
		Expect(err).NotTo(HaveOccurred())
		l.Lend()
		_, failure := l.Run(fn)
		Expect(failure).To(HaveField("Interrupt", BeAssignableToTypeOf(&lua.MemoryError{})))
		Expect(l.Reclaim()).To(BeTrue())
	})

	It("is not taken for numbers, calls or pcall", func() {
		fn, err := l.Load("local function f(x) return x * 1.5 end for i = 1, 1000 do pcall(f, f(i)) pcall(error, true) end", "=test")
		Expect(err).NotTo(HaveOccurred())
		Expect(testing.AllocsPerRun(10, func() { l.Run(fn) })).To(BeNumerically("<=", 1))
	})
})

var _ = DescribeTable("a script", func(source, want string) { Expect(run(newState(1000), source)).To(Equal(want)) },
	Entry("walks a list first, and then the other keys as they were added", `
		local t, keys = {z = 1, y = 1}, {}
		t[3], t.a, t[2.5] = 1 t[100] = 1 t.b = 1 t[50] = 1 t[2] = 1 t[1] = 1
		for i = 1, 10 do t['k' .. 11 - i] = 1 end t.y = nil
		for key in pairs(t) do keys[#keys + 1] = key end
		return table.concat(keys, ' ')`, "1 2 3 z 100 b 50 k10 k9 k8 k7 k6 k5 k4 k3 k2 k1"),
	Entry("pops a long list in linear time", "local t = {} for i = 1, 4e4 do t[i] = i end while #t > 0 do t[#t] = nil end return #t", "0"),
	Entry("appends to a long string in linear time", "local s = '' for i = 1, 1e5 do s = s .. 'piece' end return #s", "500000"),
	Entry("keeps a string that another has extended", `
		local s = ('x'):rep(200) .. 1 s = s .. 2 local a, b = s .. 'a', s .. 'b'
		return s:sub(-2) .. a:sub(-2) .. b:sub(-2)`, "122a2b"),
	Entry("has Lua's modulo", "return 1 - 1 % 0.01", "1"),
	Entry("has exact powers of ten", "for i = -300, 300 do if 10 ^ i ~= tonumber('1e' .. i) then return i end end", "nil"),
	Entry("has exact roots and logarithms", "return 27 ^ (1 / 3) == 3 and math.log10(1000) == 3 and math.exp(0) == 1 and math.log(1) == 0", "true"),
	Entry("resumes many coroutines in turn, whose variables closures share", `
		local threads, readers, sum = {}, {}, 0
		for i = 1, 50 do
			threads[i] = coroutine.wrap(function()
				local n = i readers[i] = function() n = n + 1 return n end
				local function deep(d) if d > 0 then deep(d - 1) else coroutine.yield(n) end end
				while true do deep(i % 7 * 10) end
			end)
		end
		for round = 1, 3 do for i = 1, 50 do sum = sum + threads[i]() + readers[i]() end for i = 1, 50 do readers[i]() end end
		return sum`, "8400"),
	Entry("loses from weak tables what nothing else has", `
		local kept, values, keys = {}, setmetatable({}, {__mode = 'v'}), setmetatable({}, {__mode = 'k'})
		values[1], values[2], values.s, keys[kept], keys[{}] = kept, {}, 'text', 1, 2
		collectgarbage()
		return #values .. values.s .. keys[next(keys)] .. tostring(next(keys, kept))`, "1text1nil"),
	Entry("shares a variable with a closure while the stack moves", `
		local n = 0 local function deep(d) n = n + 1 if d > 0 then deep(d - 1) end end deep(5000) return n`, "5001"),
)

var _ = Describe("the compiler", func() {
	It("refuses deep nesting without reading on", func() {
		l, source := newState(1), strings.Repeat("(", 15<<20)
		before := l.Allocated()
		Expect(l.Load(source, "=test")).Error().To(MatchError("test:1: chunk has too many syntax levels"))
		Expect(l.Allocated() - before).To(BeNumerically("<", 4096))
		Expect(l.LoadLenient(source, "=test")).Error().To(MatchError("test:1: chunk has too many syntax levels"))
	})

	It("refuses a huge source", func() {
		Expect(newState(1).Load(strings.Repeat(" ", 16<<20+1), "=test")).Error().To(MatchError(ContainSubstring("larger than 16 MB")))
	})
})

// FuzzLoad compiles any source, and runs what compiles. Neither may panic, or harm the next run.
func FuzzLoad(f *testing.F) {
	transcript, err := os.ReadFile("../testdata/transcript.txt")
	if err != nil {
		f.Fatal(err)
	}
	for line := range strings.Lines(string(transcript)) {
		if !strings.HasPrefix(line, "=>") {
			f.Add(line)
		}
	}
	f.Fuzz(func(t *testing.T, source string) {
		l := newState(5)
		l.MemoryLimit = 4 << 20
		fn, err := l.Load(source, "=fuzz")
		if err != nil {
			return
		}
		if _, failure := l.Run(fn); failure != nil && strings.HasPrefix(failure.Value.String(), "runtime error") {
			t.Fatal(failure.Value)
		}
		fn, _ = l.Load("return (select(2, pcall(coroutine.wrap(function() return 7 end))))", "=next")
		if result, _ := l.Run(fn); result.String() != "7" {
			t.Fatal("the next run gave", result)
		}
	})
}
