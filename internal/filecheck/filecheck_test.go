package filecheck_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/rs/zerolog"

	"picket/internal/filecheck"
	"picket/internal/resp"
	"picket/internal/testkit"
	"picket/server"
)

func TestFilecheck(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "filecheck")
}

const (
	dump, log = "dump.rdb", "appendonly.aof"
	plainKey  = "\x00\x01k\x01v"
	jsonType  = "\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03"
)

func snapshot(body string) string { return "REDIS0014" + body + "\xff" + strings.Repeat("\x00", 8) }

func commands(lines ...string) (file string) {
	for _, line := range lines {
		file += string(resp.AppendCommand(nil, strings.Split(line, " ")...))
	}
	return file
}

func check(name, contents string, opts filecheck.Options) (dir, output string, err error) {
	dir = GinkgoT().TempDir()
	Expect(os.WriteFile(filepath.Join(dir, name), []byte(contents), 0o644)).To(Succeed())
	var out strings.Builder
	opts.Progress, opts.Log = func(_, _ int64) {}, zerolog.Nop()
	err = filecheck.Run(context.Background(), filepath.Join(dir, name), opts, &out)
	return dir, out.String(), err
}

func starts(dir string, args ...string) bool {
	cfg, err := server.LoadConfig(append(testkit.NodeArgs(testkit.FreePort(), dir), args...)...)
	Expect(err).NotTo(HaveOccurred())
	node, err := server.New(cfg, zerolog.Nop())
	Expect(err).NotTo(HaveOccurred())
	defer node.Close()
	ended := make(chan error, 1)
	go func() { ended <- node.Run(context.Background()) }()
	select {
	case <-node.Ready():
		return true
	case err := <-ended:
		Expect(err).To(HaveOccurred())
		return false
	}
}

var _ = DescribeTable("a check agrees with a start",
	func(name, contents, refusal string) {
		dir, _, err := check(name, contents, filecheck.Options{Databases: 16})
		if refusal == "" {
			Expect(err).NotTo(HaveOccurred())
		} else {
			Expect(err).To(And(MatchError(filecheck.ErrDamaged), MatchError(ContainSubstring(refusal))))
		}
		Expect(starts(dir, "--appendonly", map[string]string{dump: "no", log: "yes"}[name])).To(Equal(refusal == ""))
	},
	Entry("on a snapshot of Redis 8.8", dump, snapshot(plainKey), ""),
	Entry("on an unused module's record", dump, snapshot("\xf7"+jsonType+"\x02\x01\x02\x00\x00"+plainKey), ""),
	Entry("on bytes after a snapshot", dump, snapshot(plainKey)+"rest", ""),
	Entry("on a module's key", dump, snapshot("\x07\x01j"+jsonType+"\x00"), "cannot hold"),
	Entry("on a library that does not load", dump, snapshot("\xf5\x12#!lua name=l\n((((("), "function library"),
	Entry("on a key that comes twice", dump, snapshot(plainKey+plainKey), "appears twice"),
	Entry("on a member that comes twice", dump, snapshot("\x02\x01s\x02\x01m\x01m"), `key "s"`),
	Entry("on a database too many", dump, snapshot("\xfe\x10"+plainKey), "database 16"),
	Entry("on a log", log, snapshot(plainKey)+commands("SET a 1", "EVAL return(redis.call('incr','a')) 0", "PUBLISH c m"), ""),
	Entry("on a torn end", log, commands("SET a 1")+"*3\r\n$3\r\nSET", ""),
	Entry("on a torn end after a bad command", log, commands("SET a")+"*3\r\n$3\r\nSET", "wrong number"),
	Entry("on a command that fails as it did the first time", log, commands("SET a x", "INCR a"), ""),
	Entry("on an unknown command", log, commands("JSON.SET j $ 1"), "cannot hold"),
	Entry("on an unknown option", log, commands("SET a 1 SOON"), "cannot be run"),
	Entry("on a payload that cannot be restored", log, commands("RESTORE r 0 unreadable"), `"r" cannot be run`),
	Entry("on a wrong number of arguments", log, commands("SET a"), "wrong number"),
	Entry("on a command that is no write", log, commands("SHUTDOWN"), "does not belong"),
)

var _ = It("lists all that cannot be held, in a snapshot and in the commands after it", func() {
	file := snapshot("\x07\x01j"+jsonType+"\x00"+plainKey+"\x1c\x01a\x00\x00") + commands("TS.ADD t 1 1", "TS.ADD t 2 2", "SELECT 3", "VADD v\x1b 1")
	_, output, err := check(log, file, filecheck.Options{NoLoad: true})
	Expect(err).To(MatchError(ContainSubstring("4 in all")))
	Expect(output).To(HavePrefix(`Cannot be loaded: in database 0, key "j" has the module type "ReJSON-RL" (JSON)
Cannot be loaded: in database 0, key "a" is an array
Cannot be loaded: in database 0, the unknown command "TS.ADD" on "t"
Cannot be loaded: in database 3, the unknown command "VADD" on "v\x1b"
`))
})

var _ = It("says how many databases a file needs, unless told how many there are", func() {
	_, output, err := check(dump, snapshot("\xfe\x14"+plainKey), filecheck.Options{})
	Expect(err).NotTo(HaveOccurred())
	Expect(output).To(ContainSubstring(`"databases 21"`))
})

var _ = It("reports a torn end, and fails it when strict", func() {
	torn := commands("SET a 1") + "*3\r\n"
	_, output, err := check(log, torn, filecheck.Options{})
	Expect(output, err).To(ContainSubstring("cuts such an end (4 bytes)"))
	_, _, err = check(log, torn, filecheck.Options{Strict: true})
	Expect(err).To(MatchError(filecheck.ErrDamaged))
})
