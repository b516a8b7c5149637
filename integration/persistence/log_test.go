package persistence_test

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
)

// increment raises two counters in one transaction until the connection fails, and returns the last value acknowledged.
func increment(c *testkit.Client, name string, rewrites bool) (acknowledged int64) {
	request := "MULTI\r\nINCR " + name + ":a\r\nINCR " + name + ":b\r\nEXEC\r\n"
	replies := 4
	if rewrites {
		request, replies = "BGREWRITEAOF\r\n"+request, 5
	}
	for {
		if _, err := c.Write([]byte(request)); err != nil {
			return acknowledged
		}
		for range replies {
			reply, err := c.TryReceive(testkit.Patience)
			if err != nil {
				return acknowledged
			}
			if reply.Kind == resp.Array {
				acknowledged = reply.Items[0].Int
			}
		}
	}
}

var _ = Describe("The append-only log", func() {
	It("loses no acknowledged write to SIGKILL at random moments, rewrites included", func() {
		kills, rng := 9, newRand()
		if testkit.Soak() {
			kills = 200
		}
		node := testkit.StartPicket(withAlways...)
		populate(node, rng)
		var acknowledged [4]int64
		for round := range kills {
			var writers sync.WaitGroup
			for w := range acknowledged {
				c := node.Dial()
				writers.Go(func() {
					defer c.Close()
					acknowledged[w] = max(acknowledged[w], increment(c, fmt.Sprint(w), w == 0))
				})
			}
			time.Sleep(time.Duration(rng.IntN(150_000)) * time.Microsecond) // the random moment
			kill(node)
			writers.Wait()

			// A write reaches the kernel before its reply under every policy.
			node.Start("--appendonly", "yes", "--appendfsync", []string{"always", "everysec", "no"}[round%3])
			c := node.Dial()
			for w, want := range acknowledged {
				a := c.Do("INCRBY", fmt.Sprint(w, ":a"), "0").Int
				Expect(a).To(BeNumerically(">=", want), "round %d", round)
				Expect(c.Do("INCRBY", fmt.Sprint(w, ":b"), "0").Int).To(Equal(a), "half a transaction in round %d", round)
			}
		}
		Expect(acknowledged[1]).To(BeNumerically(">", 0))
	})

	It("is cut, with the tail kept aside, when it ends in zeros after a power cut", func() {
		node := testkit.StartPicket(withLog...)
		populate(node, newRand())
		want := dataOf(node)
		kill(node)
		path, tail := incrementPath(node), "*3\r\n$3\r\nSET\r\n$1\r"+strings.Repeat("\x00", 8192)
		write(path, read(path)+tail)

		Expect(refusal(node.Dir, "--appendonly", "yes", "--aof-load-truncated", "no")).To(ContainSubstring("aof-load-truncated"))
		node.Start(withLog...)
		expectData(node, want)
		Expect(read(path + ".tail")).To(Equal(tail))
		Expect(string(node.Output().Contents())).To(ContainSubstring(path + ".tail"))
	})

	It("stops the start at damage in the middle, until picket check --fix has cut it", func() {
		node := testkit.StartPicket(withLog...)
		c := node.Dial()
		for _, value := range []string{"first", "second", "third"} {
			c.Do("RPUSH", "l", value)
		}
		kill(node)
		path := incrementPath(node)
		damaged := strings.Replace(read(path), "second", "secund", 1)
		write(path, damaged)
		place := fmt.Sprintf("%s is damaged at offset %d", path, strings.LastIndex(damaged[:strings.Index(damaged, "secund")], "#"))

		Expect(refusal(node.Dir, withLog...)).To(And(ContainSubstring(place), ContainSubstring("picket check --fix")))
		status, output := run(testkit.Binary(), "check", manifestPath(node))
		Expect(status).To(Equal(1))
		Expect(output).To(ContainSubstring(place))
		Expect(read(path)).To(Equal(damaged))

		status, output = run(testkit.Binary(), "check", "--fix", filepath.Dir(path))
		Expect(status).To(BeZero(), output)
		Expect(read(path + ".original")).To(Equal(damaged))
		node.Start(withLog...)
		Expect(node.Dial().Ask("LRANGE l 0 -1")).To(Equal(`["first"]`))
	})

	It("is seeded from the RDB when appendonly is set and only an RDB exists", func() {
		node := testkit.StartPicket()
		populate(node, newRand())
		want := dataOf(node)
		shutdown(node, "SAVE")
		node.Start(withLog...)
		expectData(node, want)
		kill(node)
		write(dumpPath(node), "no longer read")
		node.Start(withLog...)
		expectData(node, want)
	})

	It("is switched on and off by CONFIG SET", func() {
		node, rng := testkit.StartPicket(), newRand()
		c := node.Dial()
		for range 2 {
			populate(node, rng)
			pipeline(c, append([][]string{{"CONFIG", "SET", "appendonly", "yes"}}, randomWrites(rng, 500, 60)...)...)
			awaitRewrite(node)
			pipeline(c, randomWrites(rng, 500, 60)...)
			want := dataOf(node)
			Expect(c.Ask("CONFIG SET appendonly no")).To(Equal("+OK"))
			Expect(c.Info("aof_enabled")).To(Equal("0"))
			c.Do("SET", "unlogged", strconv.Itoa(rng.Int()))
			expectData(startOn(testkit.StartPicket, node.Dir, withLog...), want)
		}
	})

	It("is written once by BGREWRITEAOF while it is off", func() {
		node := testkit.StartPicket()
		c := node.Dial()
		c.Do("SET", "k", "v")
		Expect(c.Ask("BGREWRITEAOF")).To(HaveSuffix("started"))
		awaitRewrite(node)
		c.Do("SET", "k", "unlogged")
		Expect(startOn(testkit.StartPicket, node.Dir, withLog...).Dial().Ask("GET k")).To(Equal(`"v"`))
	})

	It("applies a transaction once when it asks for a rewrite, or switches the log on, half way", func() {
		node := testkit.StartPicket()
		for _, middle := range [][]string{{"CONFIG", "SET", "appendonly", "yes"}, {"BGREWRITEAOF"}} {
			pipeline(node.Dial(), []string{"MULTI"}, []string{"INCR", "n"}, middle, []string{"INCR", "n"}, []string{"EXEC"}, []string{"INCR", "n"})
			awaitRewrite(node)
			expectData(startOn(testkit.StartPicket, node.Dir, withLog...), dataOf(node))
		}
	})

	It("is rewritten by itself once it has grown", func() {
		node := testkit.StartPicket("--appendonly", "yes", "--auto-aof-rewrite-min-size", "64kb")
		c, first := node.Dial(), incrementPath(node)
		for i := range 100 {
			c.Do("SET", "k", strings.Repeat("v", 1000)+strconv.Itoa(i))
		}
		Eventually(first).ShouldNot(BeAnExistingFile())
		kill(node)
		node.Start(withLog...)
		Expect(node.Dial().Do("GET", "k").Text).To(HaveSuffix("v99"))
	})

	It("replays writes to a key whose deadline has passed since, and then expires it", func() {
		node := testkit.StartPicket(withLog...)
		c := node.Dial()
		pipeline(c, []string{"SET", "gone", "1", "PX", "300"}, []string{"INCR", "gone"}, []string{"SET", "kept", "1", "PX", "300"}, []string{"PERSIST", "kept"})
		deadline := c.Do("PEXPIRETIME", "gone").Int
		kill(node)
		Eventually(func() int64 { return time.Now().UnixMilli() }).Should(BeNumerically(">", deadline+1))
		node.Start(withLog...)
		Expect(node.Dial().Ask("MGET gone kept")).To(Equal(`[nil "1"]`))
	})

	It("cannot be used by two servers", func() {
		node := testkit.StartPicket(withLog...)
		Expect(refusal(node.Dir, withLog...)).To(ContainSubstring("in use by another process"))
		other := testkit.StartPicket("--dir", node.Dir).Dial()
		Expect(other.Ask("CONFIG SET appendonly yes")).To(ContainSubstring("in use by another process"))
		Expect(other.Ask("CONFIG GET appendonly")).To(Equal(`["appendonly" "no"]`))
	})

	It("is reloaded by DEBUG LOADAOF", func() {
		node, rng := testkit.StartPicket("--appendonly", "yes", "--enable-debug-command", "yes"), newRand()
		for range 2 {
			populate(node, rng)
			want := dataOf(node)
			Expect(node.Dial().Ask("DEBUG LOADAOF")).To(Equal("+OK"))
			expectData(node, want)
		}
	})
})
