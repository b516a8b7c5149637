package engine

import (
	"context"
	"crypto/sha1"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/rs/zerolog"

	"picket/internal/config"
	"picket/internal/resp"
	"picket/internal/testkit"
	"picket/internal/vfs"
)

func TestEngine(t *testing.T) {
	RegisterFailHandler(Fail)
	SetDefaultEventuallyTimeout(testkit.Patience)
	SetDefaultEventuallyPollingInterval(time.Millisecond)
	RunSpecs(t, "Engine")
}

var _ = Describe("A node on a failing disk", func() {
	var dir string
	var port int
	BeforeEach(func() { dir, port = GinkgoT().TempDir(), testkit.FreePort() })

	const maxBuffered = 64 << 10
	create := func(disk vfs.FS, args ...string) *Engine {
		GinkgoHelper()
		cfg, err := config.LoadServer(append(testkit.NodeArgs(port, dir), args...))
		Expect(err).NotTo(HaveOccurred())
		e, err := New(cfg, zerolog.New(GinkgoWriter).Level(zerolog.WarnLevel))
		Expect(err).NotTo(HaveOccurred())
		e.disk.FS, e.disk.MaxBuffered = disk, maxBuffered
		DeferCleanup(e.Close)
		return e
	}
	// start returns a client of a node whose data files are on disk, and what stops both.
	start := func(disk vfs.FS, args ...string) (*testkit.Client, func()) {
		GinkgoHelper()
		e := create(disk, args...)
		ended := make(chan error, 1)
		go func() { ended <- e.Run(context.Background()) }()
		select {
		case <-e.Ready():
		case err := <-ended:
			Fail(fmt.Sprint("the node did not start: ", err))
		}
		c := testkit.Dial(e.Addr().String())
		return c, func() {
			_ = c.Close()
			e.Close()
		}
	}
	always := []string{"--appendonly", "yes", "--appendfsync", "always"}

	// incrementBoth returns the counters' value if the transaction was acknowledged, and else 0.
	incrementBoth := func(c *testkit.Client) int64 {
		c.SendRaw("MULTI\r\nINCR a\r\nINCR b\r\nEXEC\r\n")
		_, _, _ = c.Next(), c.Next(), c.Next()
		if reply := c.Receive(); reply.Kind == resp.Array {
			return reply.Items[0].Int
		}
		return 0
	}

	DescribeTable("serves other clients while the log is slow to open for", func(line, reply string) {
		disk, reached, release := vfs.NewMem(), make(chan struct{}), make(chan struct{})
		c, _ := start(disk)
		stall := sync.OnceFunc(func() {
			close(reached)
			<-release
		})
		disk.Inject(func(vfs.Op, string) error {
			stall()
			return nil
		})
		opener := testkit.Dial(c.RemoteAddr().String())
		opener.Tell(line)
		<-reached
		meanwhile := c.Ask("SET k v")
		close(release)
		Expect(meanwhile + opener.Next()).To(HavePrefix("+OK" + reply))
	}, Entry(nil, "CONFIG SET appendonly yes", "+OK"), Entry(nil, "BGREWRITEAOF", "+Background"))

	It("with always, loses no acknowledged write and splits no transaction, whichever operation the power fails at", func() {
		for chosen := int64(1); ; chosen++ {
			disk := vfs.NewMem()
			c, stop := start(disk, always...)
			var steps atomic.Int64
			disk.Inject(func(vfs.Op, string) error {
				if steps.Add(1) >= chosen {
					return syscall.EIO
				}
				return nil
			})
			var acknowledged int64
			for i := range 6 {
				switch i {
				case 2:
					c.Do("BGREWRITEAOF")
				case 4:
					Eventually(func() string { return c.Info("aof_rewrite_in_progress") }).Should(Equal("0"))
				}
				acknowledged = max(acknowledged, incrementBoth(c))
			}
			survivors, failed := []*vfs.Mem{disk.AfterPowerCut(), disk.AfterReorderedPowerCut()}, steps.Load() >= chosen
			stop()
			for _, after := range survivors {
				c, stop = start(after, always...)
				a := c.Do("INCRBY", "a", "0").Int
				Expect(a).To(BeNumerically(">=", acknowledged), "operation %d", chosen)
				Expect(c.Do("INCRBY", "b", "0").Int).To(Equal(a), "operation %d", chosen)
				stop()
			}
			if !failed {
				Expect(acknowledged).To(BeEquivalentTo(6))
				return
			}
		}
	})

	It("holds back a read of a write that is not yet synced", func() {
		disk := vfs.NewMem()
		writer, _ := start(disk, always...)
		reader := testkit.Dial(writer.RemoteAddr().String())
		syncing, release := make(chan struct{}, 1), make(chan struct{})
		disk.Inject(func(op vfs.Op, _ string) error {
			if op == vfs.OpSync {
				select {
				case syncing <- struct{}{}:
				default:
				}
				<-release
			}
			return nil
		})
		writer.Tell("SET k v")
		Eventually(syncing).Should(Receive())
		reader.Tell("GET k")
		_, readErr := reader.TryReceive(50 * time.Millisecond)
		_, writeErr := writer.TryReceive(time.Millisecond)
		close(release)
		Expect([]error{readErr, writeErr}).To(HaveEach(HaveOccurred()))
		Expect([]string{writer.Next(), reader.Next()}).To(Equal([]string{"+OK", `"v"`}))
	})

	// hang stops the disk at its next operation of a kind, until release is called.
	hang := func(disk *vfs.Mem, at vfs.Op) (release func()) {
		released := make(chan struct{})
		release = sync.OnceFunc(func() { close(released) })
		DeferCleanup(release)
		disk.Inject(func(op vfs.Op, _ string) error {
			if op == at {
				<-released
			}
			return nil
		})
		return release
	}

	It("holds back the first write after its data was replaced, until that is synced", func() {
		disk := vfs.NewMem()
		c, _ := start(disk, append(always, "--enable-debug-command", "yes")...)
		Expect([]string{c.Ask("SAVE"), c.Ask("DEBUG RELOAD NOSAVE")}).To(HaveEach("+OK"))
		Eventually(func() string { return c.Info("aof_pending_rewrite") + c.Info("aof_rewrite_in_progress") }).Should(Equal("00"))
		release := hang(disk, vfs.OpSync)
		c.Tell("SET k v")
		Expect(c.TryReceive(100 * time.Millisecond)).Error().To(HaveOccurred())
		release()
		Expect(c.Next()).To(Equal("+OK"))
	})

	Context("that hangs", func() {
		const writes, size = 100, 16 << 10
		const streamWindow = 256 << 10 // what a replica reads at a time
		flood := func(c *testkit.Client) {
			defer GinkgoRecover()
			for range writes {
				c.Send("APPEND", "k", strings.Repeat("x", size))
			}
		}
		expectBoundedThenWhole := func(c *testkit.Client, release func()) {
			GinkgoHelper()
			buffered := func() (int, error) { return strconv.Atoi(c.Info("aof_buffer_length")) }
			Eventually(buffered).Should(BeNumerically(">", maxBuffered))
			Consistently(buffered, 200*time.Millisecond).Should(BeNumerically("<", maxBuffered+2*streamWindow))
			release()
			Eventually(func() int64 { return c.Do("STRLEN", "k").Int }).Should(BeEquivalentTo(writes * size))
		}

		It("has clients' writes wait, and not fill its memory", func() {
			disk := vfs.NewMem()
			c, _ := start(disk, "--appendonly", "yes")
			release := hang(disk, vfs.OpWrite)
			go flood(testkit.Dial(c.RemoteAddr().String()))
			expectBoundedThenWhole(c, release)
		})

		It("does not answer PING while a write waits, so that sentinels fail over", func() {
			disk := vfs.NewMem()
			c, _ := start(disk, "--appendonly", "yes")
			sentinel := testkit.Dial(c.RemoteAddr().String())
			release := hang(disk, vfs.OpWrite)
			c.Tell("SET k v")
			Eventually(func() string { return sentinel.Info("rdb_changes_since_last_save") }).Should(Equal("1"))
			sentinel.Tell("PING")
			Expect(sentinel.TryReceive(50 * time.Millisecond)).Error().To(HaveOccurred())
			release()
			Expect([]string{c.Next(), sentinel.Next()}).To(Equal([]string{"+OK", "+PONG"}))
		})

		DescribeTable("answers others while a reply waits for it", func(line string, args ...string) {
			disk := vfs.NewMem()
			c, _ := start(disk, args...)
			other := testkit.Dial(c.RemoteAddr().String())
			release := hang(disk, vfs.OpSync)
			Expect(c.Ask("SET k v")).To(Equal("+OK"))
			c.Tell(line)
			Expect(c.TryReceive(50 * time.Millisecond)).Error().To(HaveOccurred())
			Expect(other.Ask("PING")).To(Equal("+PONG"))
			release()
			Expect(c.Next()).To(Equal("+OK"))
		},
			Entry("to close the log", "CONFIG SET appendonly no", "--appendonly", "yes"),
			Entry("to save after a FLUSHALL", "FLUSHALL", "--save", "3600 1"),
		)

		It("has its primary's stream wait, and not fill its memory", func() {
			primary, _ := start(vfs.NewMem())
			disk, primaryPort := vfs.NewMem(), strconv.Itoa(port)
			port = testkit.FreePort()
			c, _ := start(disk, "--appendonly", "yes", "--replicaof", "127.0.0.1", primaryPort)
			Eventually(func() string { return c.Info("master_link_status") + c.Info("aof_pending_rewrite") }).Should(Equal("up0"))
			release := hang(disk, vfs.OpWrite)
			flood(primary)
			expectBoundedThenWhole(c, release)
		})
	})

	Context("with a log that Redis wrote", func() {
		logOf := func(commands ...[]string) *vfs.Mem {
			var log []byte
			for _, words := range commands {
				log = resp.AppendCommand(log, words...)
			}
			disk := vfs.NewMem()
			Expect(vfs.WriteFile(disk, filepath.Join(dir, "appendonly.aof"), log, 0o644)).To(Succeed())
			return disk
		}

		It("runs the scripts in it", func() {
			const source = "return redis.call('incr', KEYS[1])"
			sha := fmt.Sprintf("%x", sha1.Sum([]byte(source)))
			c, _ := start(logOf([]string{"SCRIPT", "LOAD", source}, []string{"EVALSHA", sha, "1", "k"}, []string{"EVAL", source, "1", "k"}), always...)
			Expect(c.Ask("GET k")).To(Equal(`"2"`))
		})

		DescribeTable("does not start without a write that it cannot run",
			func(cause string, words ...string) {
				Expect(create(logOf(words), always...).disk.Load()).To(MatchError(And(ContainSubstring("appendonly.aof, offset 0"), ContainSubstring(cause))))
			},
			Entry("for an unknown option", "syntax error", "SET", "k", "v", "IFLATER", "w"),
			Entry("for a missing script", "NOSCRIPT", "EVALSHA", strings.Repeat("0", 40), "0"),
		)
	})

	It("rewrites its log after a failed fsync, and then takes writes again", func() {
		disk := vfs.NewMem()
		c, stop := start(disk, always...)
		var failed atomic.Bool
		disk.Inject(func(op vfs.Op, _ string) error {
			if op == vfs.OpSync && !failed.Swap(true) {
				return syscall.EIO
			}
			return nil
		})
		Expect(c.Ask("SET first 1")).To(HavePrefix("-UNCERTAIN"))
		Eventually(func() string { return c.Ask("SET second 2") }).Should(Equal("+OK"))
		after := disk.AfterPowerCut()
		stop()
		c, _ = start(after, always...)
		Expect(c.Ask("MGET first second")).To(Equal(`["1" "2"]`))
	})

	It("ends a WAITAOF for the local log when that is turned off", func() {
		c, _ := start(vfs.NewMem(), "--appendonly", "yes")
		waiting := testkit.Dial(c.RemoteAddr().String())
		waiting.Tell("WAITAOF 1 1 0")
		Eventually(func() string { return c.Info("blocked_clients") }).Should(Equal("1"))
		Expect(c.Ask("CONFIG SET appendonly no")).To(Equal("+OK"))
		Expect(waiting.Next()).To(Equal("-" + errNoLocalAOF))
	})

	It("keeps the last snapshot whole, whichever operation of the next one fails", func() {
		for chosen, reply := int64(1), ""; reply != "+OK"; chosen++ {
			disk := vfs.NewMem()
			c, stop := start(disk)
			c.Do("SET", "k", "old")
			c.Do("SAVE")
			c.Do("SET", "k", "new")
			var steps atomic.Int64
			disk.Inject(func(vfs.Op, string) error {
				if steps.Add(1) == chosen {
					return syscall.ENOSPC
				}
				return nil
			})
			want := `"new"`
			if reply = c.Ask("SAVE"); reply != "+OK" {
				Expect(reply).To(ContainSubstring("no space left"))
				want = `"old"`
			}
			Expect(disk.List(dir)).To(ConsistOf("dump.rdb"))
			stop()
			c, stop = start(disk.AfterPowerCut())
			Expect(c.Ask("GET k")).To(Equal(want))
			stop()
		}
	})
})
