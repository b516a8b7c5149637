// Package persistence_test checks snapshots and the append-only log with real processes and files.
package persistence_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"

	"picket/internal/resp"
	"picket/internal/testkit"
)

func TestPersistence(t *testing.T) {
	RegisterFailHandler(Fail)
	SetDefaultEventuallyTimeout(testkit.Patience)
	SetDefaultEventuallyPollingInterval(10 * time.Millisecond)
	RunSpecs(t, "Persistence")
}

const (
	databases = 3
	farFuture = "4102444800000" // the year 2100
	library   = "#!lua name=lib\nredis.register_function('answer', function() return 42 end)"
)

var (
	withLog    = []string{"--appendonly", "yes"}
	withAlways = []string{"--appendonly", "yes", "--appendfsync", "always"}
)

func newRand() *rand.Rand { return rand.New(rand.NewPCG(testkit.Seed(), 0)) }

// randomWrite returns a write of any type that Redis 7.0 also has, to one of about keys keys.
func randomWrite(rng *rand.Rand, keys int) []string {
	// Low numbers are drawn far more often, so some collections outgrow their packed forms.
	number := strconv.Itoa(rng.IntN(1 + rng.IntN(1+rng.IntN(keys/6))))
	n := strconv.Itoa(rng.IntN(2000) - 100)
	text := []string{n, "m" + n, "\x00\xff\r\n" + n, strings.Repeat(n, 40)}[rng.IntN(3)+rng.IntN(40)/39]
	forms := [][]string{
		{"SET", "string", text}, {"SET", "string", text, "PXAT", farFuture}, {"APPEND", "string", text}, {"DEL", "string"},
		{"RPUSH", "list", text, n}, {"LPUSH", "list", text}, {"LPOP", "list"}, {"PEXPIREAT", "list", farFuture},
		{"SADD", "set", text, n}, {"SREM", "set", n},
		{"ZADD", "zset", n + ".5", text}, {"ZINCRBY", "zset", "2", n}, {"ZPOPMIN", "zset"},
		{"HSET", "hash", text, n}, {"HINCRBY", "hash", "n", n}, {"HDEL", "hash", text},
		{"XADD", "stream", "1-*", "f", text}, {"XADD", "stream", "1-*", text, n, "g", ""}, {"XDEL", "stream", "1-" + strconv.Itoa(rng.IntN(50))},
	}
	form := forms[rng.IntN(len(forms))]
	form[1] += ":" + number
	return form
}

// pipeline sends commands together, and expects none to fail.
func pipeline(c *testkit.Client, commands ...[]string) {
	GinkgoHelper()
	var request []byte
	for _, command := range commands {
		request = resp.AppendCommand(request, command...)
	}
	c.SendRaw(string(request))
	for _, command := range commands {
		if reply := c.Receive(); reply.Kind == resp.Error {
			Fail(fmt.Sprintf("%q: %s", command, reply))
		}
	}
}

func randomWrites(rng *rand.Rand, n, keys int) [][]string {
	commands := [][]string{{"SELECT", strconv.Itoa(rng.IntN(databases))}}
	for range n {
		commands = append(commands, randomWrite(rng, keys))
	}
	return commands
}

// populate gives a node keys of every type and size, a consumer group and a function.
func populate(node *testkit.Node, rng *rand.Rand) {
	GinkgoHelper()
	c := node.Dial()
	for range 12 {
		pipeline(c, randomWrites(rng, 500, 60)...)
	}
	name := "jobs" + strconv.Itoa(rng.Int())
	pipeline(c,
		[]string{"MULTI"},
		// An item of 16383 bytes sits on a boundary of the listpack format.
		[]string{"XADD", name, "5-1", "f", strings.Repeat("x", 16378)}, []string{"XADD", name, "6-0", "f", "2"}, []string{"XADD", name, "7-0", "f", "3"},
		[]string{"XGROUP", "CREATE", name, "workers", "0"}, []string{"XREADGROUP", "GROUP", "workers", "one", "COUNT", "2", "STREAMS", name, ">"},
		[]string{"EXEC"},
		[]string{"ZADD", "ends", "inf", "a", "-inf", "b"},
		[]string{"FUNCTION", "LOAD", "REPLACE", library})
}

// dataOf reads everything that a node holds, in a form that is the same for Picket and Redis.
func dataOf(node *testkit.Node) map[string]string {
	GinkgoHelper()
	c := node.Dial()
	defer c.Close()
	data := map[string]string{"function": strconv.Itoa(len(c.Do("FUNCTION", "LIST").Items))}
	for db := range databases {
		c.Do("SELECT", strconv.Itoa(db))
		for _, key := range c.Do("KEYS", "*").Texts() {
			data[fmt.Sprint(db, " ", key)] = valueOf(c, key) + " until " + c.Do("PEXPIRETIME", key).String()
		}
	}
	return data
}

func valueOf(c *testkit.Client, key string) string {
	switch c.Do("TYPE", key).Text {
	case "list":
		return c.Do("LRANGE", key, "0", "-1").String()
	case "set":
		return fmt.Sprintf("%q", slices.Sorted(slices.Values(c.Do("SMEMBERS", key).Texts())))
	case "zset":
		return c.Do("ZRANGE", key, "0", "-1", "WITHSCORES").String()
	case "hash":
		fields := map[string]string{}
		for pair := range slices.Chunk(c.Do("HGETALL", key).Texts(), 2) {
			fields[pair[0]] = pair[1]
		}
		return fmt.Sprintf("%q", fields)
	case "stream":
		text := c.Do("XRANGE", key, "-", "+").String()
		for _, group := range c.Do("XINFO", "GROUPS", key).Items {
			text += fmt.Sprint(group.Items[:8], c.Do("XPENDING", key, group.Items[1].Text))
		}
		return text
	}
	return c.Do("GET", key).String()
}

// expectData names the first key that differs, where Equal would print everything.
func expectData(node *testkit.Node, want map[string]string) {
	GinkgoHelper()
	got := dataOf(node)
	for key, value := range want {
		Expect(got[key]).To(Equal(value), "key %q", key)
	}
	Expect(len(got)).To(Equal(len(want)), "number of keys") //nolint:ginkgolinter // HaveLen would print all the data
}

func info(node *testkit.Node, field string) func() string {
	c := node.Dial()
	return func() string { return c.Info(field) }
}

func awaitRewrite(node *testkit.Node) {
	GinkgoHelper()
	c := node.Dial()
	Eventually(func() string { return c.Do("INFO", "persistence").Text }).Should(And(
		ContainSubstring("aof_rewrite_in_progress:0"), ContainSubstring("aof_rewrite_scheduled:0"), ContainSubstring("aof_last_bgrewrite_status:ok")))
}

func kill(node *testkit.Node) {
	GinkgoHelper()
	Eventually(node.Kill()).Should(gexec.Exit())
}

func shutdown(node *testkit.Node, options ...string) {
	GinkgoHelper()
	node.Dial().Send(append([]string{"SHUTDOWN"}, options...)...)
	Eventually(node.Session).Should(gexec.Exit(0))
}

// startOn starts a second node on a copy of a folder.
func startOn(start func(...string) *testkit.Node, folder string, args ...string) *testkit.Node {
	GinkgoHelper()
	dir := GinkgoT().TempDir()
	Expect(os.CopyFS(dir, os.DirFS(folder))).To(Succeed())
	node := start(append([]string{"--dir", dir}, args...)...)
	node.Dir = dir
	return node
}

// run waits for a program, and returns its exit status and all that it printed.
func run(program string, args ...string) (int, string) {
	GinkgoHelper()
	session := testkit.Run(program, args...)
	Eventually(session).Should(gexec.Exit())
	return session.ExitCode(), string(session.Out.Contents()) + string(session.Err.Contents())
}

// refusal starts a server that must not come up, and returns what it printed.
func refusal(dir string, args ...string) string {
	GinkgoHelper()
	status, output := run(testkit.Binary(), append([]string{"server", "--bind", "127.0.0.1", "--port", strconv.Itoa(testkit.FreePort()), "--dir", dir}, args...)...)
	Expect(status).To(Equal(1), output)
	return output
}

func dumpPath(node *testkit.Node) string { return filepath.Join(node.Dir, "dump.rdb") }

func manifestPath(node *testkit.Node) string {
	return filepath.Join(node.Dir, "appendonlydir", "appendonly.aof.manifest")
}

func incrementPath(node *testkit.Node) string {
	GinkgoHelper()
	paths, _ := filepath.Glob(filepath.Join(node.Dir, "appendonlydir", "*.incr.aof"))
	Expect(paths).To(HaveLen(1))
	return paths[0]
}

func read(path string) string {
	GinkgoHelper()
	contents, err := os.ReadFile(path)
	Expect(err).NotTo(HaveOccurred())
	return string(contents)
}

func write(path, contents string) {
	GinkgoHelper()
	Expect(os.WriteFile(path, []byte(contents), 0o644)).To(Succeed())
}

func temporaryFiles(node *testkit.Node) []string {
	top, _ := filepath.Glob(filepath.Join(node.Dir, "temp-*"))
	inner, _ := filepath.Glob(filepath.Join(node.Dir, "appendonlydir", "temp-*"))
	return append(top, inner...)
}
