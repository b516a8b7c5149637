package family_test

import (
	"bytes"
	"runtime/debug"
	"slices"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/family"
	"picket/server/internal/keyspace"
)

// bareHost runs handlers with no server around them.
type bareHost struct {
	command.Host
	log resp.Writer
}

func (h *bareHost) Log(int) *resp.Writer                       { return &h.log }
func (h *bareHost) Touched(int, []byte)                        {}
func (h *bareHost) Notify(int, command.Events, string, []byte) {}

// hotPath is commands to repeat, after others that run warm times.
type hotPath struct {
	name, setup string
	warm        int
	lines       []string
}

var hotPaths = []hotPath{
	{"GET", "SET k value", 1, []string{"GET k"}},
	{"SET", "SET k value", 1, []string{"SET k value"}},
	{"SET with a deadline", "SET k value", 1, []string{"SET k value EX 100"}},
	{"INCR", "INCR k", 1, []string{"INCR k"}},
	{"LPUSH and LPOP, packed", "LPUSH k value", 100, []string{"LPUSH k value", "LPOP k"}},
	{"LPUSH and RPOP, large", "LPUSH k value", 20_000, []string{"LPUSH k value", "RPOP k"}},
	{"LRANGE 100, packed", "LPUSH k value", 100, []string{"LRANGE k 0 99"}},
	{"LRANGE 100, large", "LPUSH k value", 20_000, []string{"LRANGE k 0 99"}},
	{"XADD", "XADD k * f value", 1000, []string{"XADD k MAXLEN ~ 1000 * f value"}},
	{"XREAD", "XADD k 1-* f value", 1000, []string{"XREAD COUNT 10 STREAMS k 1-500"}},
}

// prepare returns a function that runs the path once and gives the last reply.
func (p hotPath) prepare(cleanup func(func())) func() []byte {
	host, specs := new(bareHost), family.All()
	c := &command.Call{
		Out: new(resp.Writer), Now: 1, Host: host, Keyspace: keyspace.New(1), Stats: new(command.Stats),
		Limits: &command.Limits{MaxString: 1 << 20, ListMaxSize: -2, StreamNodeMaxBytes: 4096, StreamNodeMaxEntries: 100},
	}
	cleanup(c.Keyspace.FlushAll)
	compile := func(line string) func() {
		args := bytes.Fields([]byte(line))
		spec := specs[slices.IndexFunc(specs, func(s *command.Spec) bool { return bytes.EqualFold([]byte(s.Name), args[0]) })]
		return func() {
			c.Args, c.Out.Buf, host.log.Buf = args, c.Out.Buf[:0], host.log.Buf[:0]
			spec.Run(c)
			c.Keyspace.Settle()
		}
	}
	setup := compile(p.setup)
	for range p.warm {
		setup()
	}
	var steps []func()
	for _, line := range p.lines {
		steps = append(steps, compile(line))
	}
	return func() []byte {
		for _, step := range steps {
			step()
		}
		return c.Out.Buf
	}
}

var _ = Describe("hot commands allocate less than once a call", func() {
	for _, p := range hotPaths {
		It(p.name, func() {
			if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
				Skip("the race detector makes sync.Pool drop what it is given")
			}
			run := p.prepare(func(f func()) { DeferCleanup(f) })
			Expect(string(run())).NotTo(HavePrefix("-"))
			Expect(testing.AllocsPerRun(1000, func() { run() })).To(BeZero())
		})
	}
})

func BenchmarkHotCommands(b *testing.B) {
	for _, p := range hotPaths {
		b.Run(p.name, func(b *testing.B) {
			run := p.prepare(b.Cleanup)
			b.ReportAllocs()
			for b.Loop() {
				run()
			}
		})
	}
}
