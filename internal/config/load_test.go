package config_test

import (
	"os"
	"path/filepath"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"golang.org/x/text/encoding/unicode"

	"picket/internal/config"
)

const sample = `# A comment, with "one quote
port 7000
bind 127.0.0.1 -::1
maxmemory 2gb
repl-backlog-size 3m
slaveof 10.0.0.1 6379
slave-priority 7
save 900 1
save 300 10
masterauth "two words\x21"
requirepass 'it\'s'
client-output-buffer-limit slave 1mb 1k 5
notify-keyspace-events Eg$lshzxetdK
`

func utf16(order unicode.Endianness, bom unicode.BOMPolicy) string {
	text, _ := unicode.UTF16(order, bom).NewEncoder().String(strings.ReplaceAll(sample, "\n", "\r\n"))
	return text
}

var _ = Describe("a server's file", func() {
	It("takes quoting, units, old spellings and repeats", func() {
		c := server(write("redis.conf", sample))
		Expect(c.Port).To(Equal(7000))
		Expect(c.Bind).To(Equal([]string{"127.0.0.1", "-::1"}))
		Expect(c.Maxmemory).To(BeEquivalentTo(2 << 30))
		Expect(c.ReplBacklogSize).To(BeEquivalentTo(3_000_000))
		Expect(c.Replicaof).To(Equal(config.Address{Host: "10.0.0.1", Port: 6379}))
		Expect(c.ReplicaPriority).To(Equal(7))
		Expect(c.Save).To(Equal([]config.SaveRule{{After: 900 * time.Second, Changes: 1}, {After: 300 * time.Second, Changes: 10}}))
		Expect(c.Masterauth).To(Equal("two words!"))
		Expect(c.Requirepass).To(Equal("it's"))
		Expect(c.ClientOutputBufferLimit.Replica).To(Equal(config.OutputBufferLimit{Hard: 1 << 20, Soft: 1000, SoftTime: 5 * time.Second}))
		Expect(c.ClientOutputBufferLimit.Pubsub.Hard).To(BeEquivalentTo(32 << 20))
		Expect(c.NotifyKeyspaceEvents.String()).To(Equal("AKE"))
		Expect(c.WriteSafety).To(Equal(config.WriteSafetyUnset))
		Expect(c.Notices).To(BeEmpty())
	})

	DescribeTable("reads the same however it was saved", func(text string) {
		Expect(values(server(write("redis.conf", text)))).To(Equal(values(server(write("redis.conf", sample)))))
	},
		Entry("with a byte-order mark", "\ufeff"+sample),
		Entry("joined from files with marks", strings.Replace(sample, "port", "\ufeffport", 1)),
		Entry("in UTF-16LE", utf16(unicode.LittleEndian, unicode.UseBOM)),
		Entry("in UTF-16BE", utf16(unicode.BigEndian, unicode.UseBOM)),
		Entry("in UTF-16LE with no mark", utf16(unicode.LittleEndian, unicode.IgnoreBOM)),
		Entry("with CRLF", strings.ReplaceAll(sample, "\n", "\r\n")),
		Entry("with CR", strings.ReplaceAll(sample, "\n", "\r")),
		Entry("with tabs", strings.NewReplacer("port ", "\tport\t", "# A", "\t# A").Replace(sample)),
		Entry("in other letter case", strings.NewReplacer("maxmemory 2gb", "MaxMemory 2GB", "slave", "SLAVE").Replace(sample)),
		Entry("with Latin-1 comments", "# caf\xe9 \xff\n"+sample),
		Entry("with no last line end", strings.TrimSpace(sample)),
	)

	DescribeTable("stops with file, line and cause", func(line, cause string) {
		path := write("redis.conf", "port 7000\n\n"+line+"\n")
		_, err := config.LoadServer([]string{path})
		Expect(err).To(MatchError(And(HavePrefix(path+":3: "), ContainSubstring(cause), Not(ContainSubstring("hunter2")))))
	},
		Entry(nil, "maxmemroy 1gb", `did you mean "maxmemory"?`),
		Entry(nil, "port=7000", "write `port <value>`"),
		Entry(nil, "requirepass=hunter2", "write `requirepass <value>`"),
		Entry(nil, "port 70000", "between 0 and 65535"),
		Entry(nil, "port 7000 # ours", "a comment needs a line of its own"),
		Entry(nil, "maxmemory 1.5gb", "must be a memory value"),
		Entry(nil, "maxmemory 99999999999gb", "must be a memory value"),
		Entry(nil, "appendonly true", "'yes' or 'no'"),
		Entry(nil, "write-safety safe", "none, fenced, replicated"),
		Entry(nil, "lazyfree-lazy-expire maybe", "'yes' or 'no'"),
		Entry(nil, "save 900", "Invalid save parameters"),
		Entry(nil, "replicaof host", "<host> <port>"),
		Entry(nil, "dbfilename ../x.rdb", "can't be a path"),
		Entry(nil, "dir /no/such/folder", "no such file"),
		Entry(nil, "include /no/such/file", "no such file"),
		Entry(nil, `requirepass "hunter2`, "unbalanced quotes"),
		Entry(nil, "requirepass hunter2 more", "wrong number of arguments"),
		Entry(nil, "loadmodule /x.so", "cannot load Redis modules"),
		Entry(nil, `cluster-announce-hostname "a b"`, "Hostnames may only contain"),
		Entry(nil, "sentinel monitor m 127.0.0.1 6379 2", "picket sentinel"),
	)

	It("refuses a file that is not text", func() {
		_, err := config.LoadServer([]string{write("dump.rdb", "REDIS0010\xfa\x00\x01")})
		Expect(err).To(MatchError(ContainSubstring("not a text file")))
	})

	It("names the directives that have no effect in one notice", func() {
		c := server(write("redis.conf", "io-threads 4\nactivedefrag yes\nio-threads 2\ncluster-port 0\n"))
		Expect(c.Notices).To(ConsistOf(HaveSuffix(": activedefrag, cluster-port, io-threads")))
		Expect(values(c)).To(HaveKeyWithValue("io-threads", "2"))
	})

	It("includes files in place, by wildcard, relative to dir", func() {
		dir := filepath.Dir(write("1.inc", "port 1\nhz 20\n"))
		Expect(os.WriteFile(filepath.Join(dir, "2.inc"), []byte("port 2\ntimeout 2\n"), 0o600)).To(Succeed())
		c := server(write("redis.conf", "port 9\ndir "+dir+"\ninclude *.inc\ninclude none*\ntimeout 3\n"))
		Expect(values(c)).To(And(HaveKeyWithValue("port", "2"), HaveKeyWithValue("hz", "20"), HaveKeyWithValue("timeout", "3")))
		Expect(c.Path("x.log")).To(Equal(filepath.Join(dir, "x.log")))
	})

	It("reports an include loop briefly", func() {
		path := write("redis.conf", "")
		Expect(os.WriteFile(path, []byte("include "+path), 0o600)).To(Succeed())
		_, err := config.LoadServer([]string{path})
		Expect(err).To(MatchError(path + ":1: include: files include each other in a loop"))
	})
})

var _ = Describe("other sources", func() {
	It("lets variables override the file, and flags both", func() {
		GinkgoT().Setenv("PICKET_HZ", "30")
		GinkgoT().Setenv("PICKET_TIMEOUT", "30")
		GinkgoT().Setenv("PICKET_SAVE", "5 6")
		GinkgoT().Setenv("PICKET_MASTERAUTH", `a "b`)
		GinkgoT().Setenv("PICKET_PORT", "tcp://10.0.0.1:6379")
		GinkgoT().Setenv("PICKET_MAX_MEMORY", "1")
		GinkgoT().Setenv("PICKET_SOAK", "1")
		c := server(write("redis.conf", "port 1\nhz 20\ntimeout 20\nsave 1 2\n"), "--timeout", "40")
		Expect([]any{c.Port, c.Hz, c.Timeout, c.Masterauth, values(c)["save"]}).To(Equal([]any{1, 30, 40 * time.Second, `a "b`, "5 6"}))
		Expect(c.Notices).To(ConsistOf(ContainSubstring("did you mean PICKET_MAXMEMORY?")))
	})

	It("names the variable that is wrong", func() {
		GinkgoT().Setenv("PICKET_APPENDFSYNC", "often")
		_, err := config.LoadServer(nil)
		Expect(err).To(MatchError(HavePrefix("PICKET_APPENDFSYNC: ")))
	})

	DescribeTable("takes flags as redis-server does", func(name, want string, args ...string) {
		Expect(values(server(args...))).To(HaveKeyWithValue(name, want))
	},
		Entry(nil, "save", "", "--save", ""),
		Entry(nil, "save", "", "--save", "--port", "1"),
		Entry(nil, "save", "1 2 3 4", "--save", "1 2", "--save", "3", "4"),
		Entry(nil, "replicaof", "h 1", "--replicaof", "h", "1"),
		Entry(nil, "replicaof", "h 1", "--replicaof", "h 1"),
		Entry(nil, "port", "1", "--port 1"),
		Entry(nil, "port", "1", "--port=1"),
		Entry(nil, "requirepass", "--odd", "--requirepass", "--odd"),
		Entry(nil, "requirepass", "-", "--requirepass", "-", "--port", "1"),
		Entry(nil, "slowlog-log-slower-than", "-1", "--slowlog-log-slower-than", "-1"),
	)

	It("reads YAML", func() {
		c := server(write("picket.yaml", "port: 7000\nbind: [127.0.0.1, '::1']\nappendonly: true\nrequirepass: 0123\nmasterauth: true\n"+
			"save: ['9 1', '3 2']\nuser:\n  - a on >x\n  - b off\n"))
		Expect([]any{c.Port, c.Bind, c.Appendonly, c.Requirepass, c.Masterauth, values(c)["save"]}).
			To(Equal([]any{7000, []string{"127.0.0.1", "::1"}, true, "0123", "true", "9 1 3 2"}))
		Expect(c.Users).To(HaveExactElements(HaveField("Rules", []string{"on", ">x"}), HaveField("Where", HaveSuffix("picket.yaml:9"))))
		Expect(c.Rewrite()).To(MatchError(config.ErrYAML))

		_, err := config.LoadServer([]string{write("picket.yml", "port: 1\nmax_memory: 1gb\n")})
		Expect(err).To(MatchError(HaveSuffix(`picket.yml:2: max_memory: unknown directive; did you mean "maxmemory"?`)))
	})

	It("takes Latin-1 in a YAML comment, and refuses a value that it would have to guess", func() {
		Expect(server(write("picket.yaml", "# caf\xe9\nport: 1 # caf\xe9\n")).Port).To(Equal(1))
		for _, text := range []string{"requirepass: caf\xe9\n", "requirepass:\n"} {
			_, err := config.LoadServer([]string{write("picket.yaml", text)})
			Expect(err).To(MatchError(ContainSubstring("picket.yaml:1: ")))
		}
	})
})

var _ = Describe("CONFIG SET", func() {
	It("leaves the original alone", func() {
		c := server()
		before := values(c)
		next := mustWith(c, "save", "1 2", "slave-read-only", "no", "activedefrag", "yes")
		Expect(values(next)).To(And(HaveKeyWithValue("save", "1 2"), HaveKeyWithValue("replica-read-only", "no")))
		Expect(next.Notices).To(ConsistOf(HavePrefix("activedefrag has no effect")))
		Expect(values(c)).To(Equal(before))
	})

	It("accepts every value that CONFIG GET shows", func() {
		c := server(write("redis.conf", sample), "--enable-protected-configs", "local")
		for name, value := range values(c) {
			if next, err := with(c, name, value); err != nil {
				Expect(err).To(MatchError(HaveSuffix("can't set immutable config")))
			} else {
				Expect(values(next)).To(Equal(values(c)), name)
			}
		}
	})

	It("keeps protected directives from remote clients", func() {
		_, err := server("--enable-protected-configs", "local").With([]config.Setting{{Name: "dbfilename", Value: "x"}}, false)
		Expect(err).To(MatchError(HaveSuffix("can't set protected config")))
	})
})

var _ = Describe("a sentinel's file", func() {
	id := strings.Repeat("a", 40)

	It("gives groups, in any order of lines", func() {
		c := sentinel(write("sentinel.conf", "sentinel down-after-milliseconds m 500\nSENTINEL MONITOR m 10.0.0.1 6379 2\n"+
			"sentinel known-slave m 10.0.0.2 6379\nsentinel known-sentinel m 10.0.0.3 26379 "+id+"\nsentinel myid "+id+"\n"+
			"latency-tracking-info-percentiles 50 99 99.9\n"), "--sentinel", "--sentinel", "resolve-hostnames", "yes")
		want := config.NewGroup("m", config.Address{Host: "10.0.0.1", Port: 6379}, 2)
		want.DownAfter = 500 * time.Millisecond
		want.KnownReplicas = []config.Address{{Host: "10.0.0.2", Port: 6379}}
		want.KnownSentinels = []config.KnownSentinel{{Address: config.Address{Host: "10.0.0.3", Port: 26379}, RunID: id}}
		Expect(c.Groups).To(Equal([]config.Group{want}))
		Expect([]any{c.Port, c.ProtectedMode, c.MyID, c.ResolveHostnames, c.DenyScriptsReconfig}).To(Equal([]any{26379, false, id, true, true}))
		Expect(c.Notices).To(ConsistOf(HaveSuffix("latency-tracking-info-percentiles")))
	})

	DescribeTable("stops with file, line and cause", func(line, cause string) {
		path := write("sentinel.conf", "sentinel monitor m 10.0.0.1 6379 2\n"+line+"\n")
		_, err := config.LoadSentinel([]string{path})
		Expect(err).To(MatchError(And(HavePrefix(path+":2: sentinel"), ContainSubstring(cause))))
	},
		Entry(nil, "sentinel", "wrong number"),
		Entry(nil, "sentinel monitor m 10.0.0.1 6379 2", "already monitored"),
		Entry(nil, "sentinel monitor n 10.0.0.1 6379 0", "quorum"),
		Entry(nil, "sentinel down-after-miliseconds m 1", `did you mean "down-after-milliseconds"?`),
		Entry(nil, "sentinel down-after-milliseconds other 1", `names the group "other"`),
		Entry(nil, "sentinel failover-timeout m 0", "must be between 1"),
		Entry(nil, "sentinel notification-script m /no/such/script", "no such file"),
		Entry(nil, "sentinel myid short", "40 characters"),
	)
})
