package engine

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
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
	"picket/rdb"
	"picket/server/internal/keyspace"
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

	// start returns a client of a node whose data files are on disk, and what stops both.
	start := func(disk vfs.FS, args ...string) (*testkit.Client, func()) {
		GinkgoHelper()
		cfg, err := config.LoadServer(append(testkit.NodeArgs(port, dir), args...))
		Expect(err).NotTo(HaveOccurred())
		e, err := New(cfg, zerolog.New(GinkgoWriter).Level(zerolog.WarnLevel))
		Expect(err).NotTo(HaveOccurred())
		e.disk.fs = disk
		DeferCleanup(e.Close)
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
				if i == 2 {
					c.Do("BGREWRITEAOF")
				} else if i == 4 {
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
				notify(syncing)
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

func BenchmarkLoadSnapshot(b *testing.B) {
	const keys = 1_000_000
	var file bytes.Buffer
	w := rdb.NewWriter(&file, rdb.WriterOptions{})
	w.SizeHint(0, keys, 0)
	for i := range keys {
		name := fmt.Appendf(nil, "key:%012d", i)
		w.Key(rdb.Key{Name: name})
		w.String(name)
	}
	_ = w.Close()
	for b.Loop() {
		l := &snapshotLoader{dataset: dataset{keys: keyspace.New(1)}, credible: keys}
		if err := l.readRecords(b.Context(), bufio.NewReaderSize(bytes.NewReader(file.Bytes()), loadBuffer)); err != nil {
			b.Fatal(err)
		}
		l.keys.FlushAll()
	}
}
