package script_test

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/server/internal/script"
)

func TestScript(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Script")
}

// host answers every command alike, and kills a script at its killAt-th Yield.
type host struct {
	reply          []byte
	command        [][]byte
	yields, killAt int
}

func (h *host) Call(args [][]byte, _ bool) []byte {
	h.command = args
	return h.reply
}

func (h *host) Permits([][]byte) (known, permitted bool) { return true, true }

func (h *host) Yield(time.Duration) error {
	if h.yields++; h.yields == h.killAt {
		return script.ErrKilled
	}
	return nil
}

func discard(script.LogLevel, string) {}

func run(s *script.Script, h script.Host) string {
	GinkgoHelper()
	var out resp.Writer
	s.Run(h, &out, nil, 0)
	reply, err := resp.ReadValue(bufio.NewReader(bytes.NewReader(out.Buf)))
	Expect(err).NotTo(HaveOccurred())
	return reply.String()
}

// cache is shared, as in a server: no script may leave it broken for the next.
var cache = script.NewCache(discard)

func evalOn(h *host, source string) string {
	GinkgoHelper()
	s, err := cache.Load([]byte(source))
	if err != nil {
		return "-" + err.Error()
	}
	return run(s, h)
}

func eval(source string) string { return evalOn(&host{}, source) }

var _ = Describe("the transcript of redis-server", func() {
	transcript, err := os.ReadFile("testdata/transcript.txt")
	if err != nil {
		panic(err)
	}
	lines := strings.Split(string(transcript), "\n")
	for i, line := range lines {
		if want, ok := strings.CutPrefix(line, "=> "); ok {
			It(lines[i-1], func() { Expect(eval(lines[i-1])).To(Equal(want)) })
		}
	}
})

var _ = DescribeTable("a limit ends the script with an error", func(source, want string) {
	Expect(eval(source)).To(And(HavePrefix("-ERR "), ContainSubstring(want)))
	Expect(eval("return 1")).To(Equal(":1"))
},
	Entry("recursion in a metamethod", `return setmetatable({}, {__index = function(t, k) return t[k] + 1 end}).x`, "stack overflow"),
	Entry("recursion through gsub", `local function f() return (('a'):gsub('a', f)) end f()`, "stack overflow"),
	Entry("recursion through sort", `local function f() table.sort({1, 2}, f) end f()`, "stack overflow"),
	Entry("recursion through coroutines", `local function f() coroutine.wrap(f)() end f()`, "stack overflow"),
	Entry("deep recursion at every level of pcall", `
		local t = {}
		setmetatable(t, {__index = function(_, n) if n > 0 then return t[n - 1] end error(select(2, pcall(function() return t[900] end)), 0) end})
		return t[0]`, "stack overflow"),
	Entry("growing varargs", `local function f(...) return f(1, unpack({...}, 1, 4000), ...) + 1 end f()`, "stack overflow"),
	Entry("a table that holds itself", `local t = {} t[1], t[2] = t, t return t`, "reached lua stack limit"),
	Entry("a map that holds itself", `local t = {map = {}} t.map[t] = t return t`, "reached lua stack limit"),
	Entry("a huge string", `return ('xx'):rep(2^40)`, "too large"),
	Entry("a long pattern", `return (''):find(('a?'):rep(10000))`, "pattern too complex"),
	Entry("deep JSON", `local j = cjson.new() j.decode_max_depth(1e9) j.decode(('['):rep(1e6))`, "too many nested"),
	Entry("a cycle to JSON", `local j, t = cjson.new(), {} t[1] = t j.encode_max_depth(1e9) j.encode(t)`, "excessive nesting"),
	Entry("deep MessagePack", `cmsgpack.unpack(('\145'):rep(1e6))`, "nested too deeply"),
	Entry("deep syntax", "return "+strings.Repeat("{", 50000)+strings.Repeat("}", 50000), "too many syntax levels"),
	Entry("a long chain of operators", "return 1"+strings.Repeat("^1", 50000), "too many syntax levels"),
	Entry("an error table without err", `error({1})`, "unknown error"),
	Entry("a yield outside a coroutine", `coroutine.yield()`, "attempt to yield"),
)

var _ = DescribeTable("a long script yields and can be killed", func(source string) {
	Expect(evalOn(&host{reply: []byte(":1\r\n"), killAt: 20}, source)).To(HavePrefix("-ERR Script killed by user"))
	Expect(eval("return 1")).To(Equal(":1"))
},
	Entry("in a loop", `while true do end`),
	Entry("in tail calls", `local function f() return f() end return f()`),
	Entry("under pcall", `while true do pcall(function() while true do end end) end`),
	Entry("under a final pcall", `return pcall(function() while true do end end)`),
	Entry("in an error handler", `return xpcall(error, function() while true do end end)`),
	Entry("in a coroutine", `return coroutine.resume(coroutine.create(function() while true do end end))`),
	Entry("in a pattern", `return ('a'):rep(100):find(('a*'):rep(30) .. 'b')`),
	Entry("in table.insert", `table.insert({}, -2^50, 1)`),
	Entry("in cjson", `local t = {} for i = 1, 60 do t = {t, t} end return cjson.encode(t)`),
	Entry("in a plain search", `local s = ('a'):rep(1e5) while true do s:find('b', 1, true) end`),
	Entry("in long comparisons without a loop", `local a, b, c = ('a'):rep(1e6), ('a'):rep(1e6) `+strings.Repeat("c = a == b ", 100)),
	Entry("in a sort", `local t = {} for i = 1, 1e4 do t[i] = -i end table.sort(t)`),
	Entry("in a generic for", `for _ in math.abs, 1 do end`),
	Entry("in a coroutine's resumer", `local f = coroutine.wrap(function() while true do coroutine.yield() end end) repeat f() until false`),
	Entry("in load", `load(function() return ' ' end)`),
	Entry("calling commands", `while true do redis.pcall('ping') end`),
)

// hoarder keeps a copy of each command's first argument, as a log does. It panics if there is none.
type hoarder struct {
	host
	kept [][]byte
}

func (h *hoarder) Call(args [][]byte, _ bool) []byte {
	h.kept = append(h.kept, bytes.Clone(args[1]))
	return []byte("+OK\r\n")
}

var _ = Describe("redis.call", func() {
	DescribeTable("ends a script, even under pcall, and spares the next", func(source, want string) {
		c := script.NewCache(discard)
		reply := func(source string) string {
			s, err := c.Load([]byte(source))
			Expect(err).NotTo(HaveOccurred())
			c.LimitMemory(8 << 20)
			runtime.GC()
			return run(s, &hoarder{})
		}
		Expect(reply("pcall(coroutine.wrap(function() " + source + " end))")).To(ContainSubstring(want))
		Expect(reply("return coroutine.wrap(function() return redis.call('set', 'k') end)()")).To(Equal("+OK"))
	},
		Entry("when its writes take too much memory", "local s = ('x'):rep(2^20) for i = 1, 50 do redis.call('set', s) end", "more than 8 MB of memory"),
		Entry("when a command panics", "redis.call('broken')", "index out of range"),
	)

	It("passes numbers as commands read them", func() {
		h := &host{reply: []byte("+OK\r\n")}
		Expect(evalOn(h, `return redis.call('x', 1700000000000 * 4096, 1e17, 0.1, -1/0, '')`)).To(Equal("+OK"))
		Expect(string(bytes.Join(h.command, []byte(" ")))).To(Equal("x 6963200000000000 100000000000000000 0.1 -inf "))
	})

	It("reports the line of a failed command", func() {
		Expect(evalOn(&host{reply: []byte("-MINE no\r\n")}, "#!lua\n\nredis.call('x')")).To(MatchRegexp(`^-MINE no script: \w{40}, on @user_script:3\.$`))
	})
})

var _ = DescribeTable("messages name the line and the cause", func(source, want string) {
	Expect(eval(source)).To(ContainSubstring(want))
},
	Entry(nil, "local t\nreturn t.x", "user_script:2: attempt to index local 't' (a nil value)"),
	Entry(nil, "local n\nreturn 1 + n", "user_script:2: attempt to perform arithmetic on local 'n' (a nil value)"),
	Entry(nil, "local f\nf()", "user_script:2: attempt to call local 'f' (a nil value)"),
	Entry(nil, "\nreturn 1 +", "Error compiling script (new function): user_script:2: unexpected symbol near '<eof>'"),
	Entry(nil, "goto a ::a::", "user_script:1: '=' expected near 'a'"),
)

var _ = Describe("libraries", func() {
	var libraries *script.Libraries
	library := func(name, function string) string {
		return "#!lua name=" + name + "\nlocal n = 0 redis.register_function('" + function + "', function() n = n + 1 assert(n ~= 2) return n end)"
	}
	BeforeEach(func() {
		libraries = script.NewLibraries(discard)
		Expect(libraries.Load([]string{library("a", "f"), library("b", "g")}, false, 0)).To(Equal("b"))
	})

	It("keep their locals from call to call, through errors", func() {
		f := libraries.Find([]byte("F"))
		Expect(run(f, &host{})).To(Equal(":1"))
		Expect(run(f, &host{})).To(ContainSubstring("assertion failed! script: f, on @user_function:2."))
		Expect(run(f, &host{})).To(Equal(":3"))
	})

	It("are all left as they were by a load that fails", func() {
		before := libraries.All()
		_, err := libraries.Load([]string{library("c", "h"), library("a", "g")}, true, 0)
		Expect(err).To(MatchError("ERR Function g already exists"))
		Expect(libraries.All()).To(Equal(before))
		Expect(libraries.Find([]byte("f"))).NotTo(BeNil())
		Expect(libraries.Find([]byte("h"))).To(BeNil())
	})

	It("may trade functions when they are replaced together", func() {
		Expect(libraries.Load([]string{library("a", "g"), library("b", "f")}, true, 0)).To(Equal("b"))
		Expect(libraries.All()[0].Functions[0].Name).To(Equal("g"))
	})

	It("load from a file or a primary with syntax that only the first release took", func() {
		code := []string{"#!lua name=old\nlocal s = [[ [[ ]];; redis.register_function\n('h', function() return s end)"}
		Expect(libraries.Load(code, false, time.Minute)).Error().To(MatchError(ContainSubstring("Error compiling")))
		Expect(libraries.Load(code, false, 0)).To(Equal("old"))
		Expect(run(libraries.Find([]byte("h")), &host{})).To(Equal(`" [[ "`))
	})

	It("count what their functions keep, until they are deleted", func() {
		before := libraries.Bytes()
		Expect(libraries.Load([]string{"#!lua name=c\nlocal kept redis.register_function('h', function() kept = ('x'):rep(1e6) end)"}, false, 0)).To(Equal("c"))
		Expect(libraries.Bytes() - before).To(BeNumerically("~", 1000, 500))
		run(libraries.Find([]byte("h")), &host{})
		Expect(libraries.Bytes() - before).To(BeNumerically("~", 1000+123*8192, 500)) // the string takes whole pages
		libraries.Delete("c")
		Expect(libraries.Bytes()).To(Equal(before))
	})

	DescribeTable("keep what a call has stored through the calls of others", func(setUp, store, read string) {
		code := "#!lua name=c\nlocal kept = {} local function get() return " + read + " end redis.register_function('get', get) " +
			"redis.register_function('put', function() local new = {('ab'):rep(2), function() return 1 end} " + store + " end) " + setUp
		churn := "#!lua name=d\nredis.register_function('churn', function() for i = 1, 9 do local t = {('x'):rep(i), function() return i end} end end)"
		Expect(libraries.Load([]string{code, churn}, false, 0)).To(Equal("d"))
		for _, name := range []string{"churn", "put", "churn"} {
			Expect(run(libraries.Find([]byte(name)), &host{})).To(Equal("nil"))
		}
		Expect(run(libraries.Find([]byte("get")), &host{})).To(Equal(`"abab"`))
	},
		Entry("in a variable", "", "kept = new", "kept[1]"),
		Entry("in a variable that had a number", "", "kept = 1 kept = new[1]", "kept"),
		Entry("in a new field", "", "kept.x = new", "kept.x[1]"),
		Entry("in an old field", "kept.x = 1", "for _, v in ipairs{1, new} do kept.x = v end", "kept.x[1]"),
		Entry("in an old item", "kept[1] = 1", "kept[1] = new", "kept[1][1]"),
		Entry("in a key", "", "kept[new] = 1", "next(kept)[1]"),
		Entry("in a nested table", "kept[1] = {}", "kept[1].x = new[1]", "kept[1].x"),
		Entry("through __newindex", "", "setmetatable({}, {__newindex = kept}).x = new[1]", "kept.x"),
		Entry("by rawset", "", "rawset(kept, 1, new)", "kept[1][1]"),
		Entry("by table.insert", "", "table.insert(kept, new)", "kept[1][1]"),
		Entry("as a metatable", "", "setmetatable(kept, new)", "getmetatable(kept)[1]"),
	)

	It("may use Valkey's name for the API", func() {
		Expect(libraries.Load([]string{"#!lua name=c\nserver.register_function('h', function() return server.call('ping') end)"}, false, 0)).To(Equal("c"))
		Expect(run(libraries.Find([]byte("h")), &host{reply: []byte("+PONG\r\n")})).To(Equal("+PONG"))
		Expect(eval("return {server == redis, server.SERVER_NAME, server.VALKEY_VERSION, server.VALKEY_VERSION_NUM}")).To(Equal(`[:1 "picket" "7.2.4" :459268]`))
	})

	It("may not take for ever to load", func() {
		_, err := libraries.Load([]string{"#!lua name=c\nwhile true do end"}, false, time.Millisecond)
		Expect(err).To(MatchError("ERR Error registering functions: ERR FUNCTION LOAD timeout"))
		Expect(run(libraries.Find([]byte("f")), &host{})).To(Equal(":1"))
	})
})

const releaseLock = `if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) else return 0 end`

func releaser() func() {
	s, _ := cache.Load([]byte(releaseLock))
	h, out, args := &host{reply: []byte("$5\r\ntoken\r\n")}, &resp.Writer{}, [][]byte{[]byte("lock"), []byte("token")}
	return func() {
		out.Buf = out.Buf[:0]
		s.Run(h, out, args, 1)
	}
}

var _ = It("counts a cached script as the heap has it, about a kilobyte", func() {
	const scripts = 5000
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	c, before := script.NewCache(discard), heap()
	for i := range scripts {
		Expect(c.Load(fmt.Append(nil, releaseLock, " --", i))).NotTo(BeNil())
	}
	actual := heap() - before
	Expect(c.Bytes()).To(BeNumerically("~", actual, actual/10))
	Expect(c.Bytes() / scripts).To(BeNumerically("<", 1100))
})

var _ = It("allocates nothing for a short script", func() {
	Expect(testing.AllocsPerRun(100, releaser())).To(BeNumerically("==", 0))
})

func BenchmarkReleaseLock(b *testing.B) {
	b.ReportAllocs()
	for release := releaser(); b.Loop(); {
		release()
	}
}
