package aof

import (
	"errors"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/vfs"
)

var _ = Describe("A running log", func() {
	var disk *vfs.Mem
	BeforeEach(func() { disk = vfs.NewMem() })

	It("syncs once for all the appends that came during the last sync", func() {
		n := mustBoot(disk, FsyncAlways)
		var syncs atomic.Int32
		release := make(chan struct{})
		disk.Inject(func(op vfs.Op, _ string) error {
			if op == vfs.OpSync && syncs.Add(1) == 1 {
				<-release
			}
			return nil
		})
		mark := n.write("first")
		Eventually(syncs.Load).Should(BeEquivalentTo(1))
		for i := range 100 {
			mark = n.write(strconv.Itoa(i))
		}
		Expect(n.log.Progress().Synced.Mark).To(BeZero())
		close(release)
		Eventually(n.log.Progress).Should(HaveField("Synced.Mark", mark))
		Expect(syncs.Load()).To(BeEquivalentTo(2))
	})

	It("writes at once under every policy, and syncs by itself under everysec only", func() {
		never, second := mustBoot(disk, FsyncNever), mustBoot(vfs.NewMem(), FsyncEverySecond)
		mark := never.write("one")
		second.write("one")
		Eventually(never.log.Progress).Should(HaveField("Written.Mark", mark))
		Eventually(second.log.Progress).Should(HaveField("Synced.Mark", mark))
		Expect(mustBoot(disk.AfterKill(), FsyncNever).data).To(Equal([]string{"one"}))
		Expect(mustBoot(disk.AfterPowerCut(), FsyncNever).data).To(BeEmpty())
	})

	It("restores its position, after heartbeats and a new history too", func() {
		n := mustBoot(disk, FsyncAlways)
		n.write("one")
		n.at = Position{ReplID: strings.Repeat("f", 40), Offset: n.at.Offset}
		n.log.Append(nil, n.at)
		Expect(n.log.Sync()).To(Succeed())
		n.at.Offset += 14
		n.log.Append(nil, n.at)
		Eventually(n.log.Progress).Should(HaveField("Synced.Position", n.at))
		Eventually(func() Summary {
			summary, _ := Check(disk, manifestPath, new(node).replay())
			return summary
		}).Should(And(HaveField("Position", n.at), HaveField("Exact", true)))
	})

	It("selects the stream's database at the start of each file", func() {
		n := mustBoot(disk, FsyncAlways)
		n.at.DB = 5
		n.log.Append([]byte(command("SELECT", "5")), n.at)
		Expect(n.beginRewrite()()).To(Succeed())
		n.write("one")
		Expect(n.close()).To(Succeed())
		n = mustBoot(disk, FsyncAlways)
		Expect(n.data).To(Equal([]string{"one@5"}))
		Expect(n.at.DB).To(Equal(5))
	})

	It("keeps the old data on disk from a Detach until the next rewrite", func() {
		n := mustBoot(disk, FsyncAlways)
		n.write("old")
		overtaken := n.beginRewrite()
		n.data, n.at.Offset = []string{"new"}, 3
		n.log.Detach(n.at)
		Expect(overtaken()).To(MatchError(ContainSubstring("replaced")))
		n.write("newer")
		finish := n.beginRewrite()
		mark := n.write("newest")
		Eventually(n.log.Progress).Should(And(HaveField("Written.Mark", mark), HaveField("Detached", true)))
		Expect(mustBoot(disk.AfterKill(), FsyncAlways).data).To(Equal([]string{"old"}))

		Expect(finish()).To(Succeed())
		Expect(mustBoot(disk.AfterPowerCut(), FsyncAlways).data).To(Equal([]string{"new", "newer", "newest"}))
		Expect(disk.List("/d/log")).To(HaveLen(4))
	})

	It("belongs to one server, and cannot be repaired under it", func() {
		mustBoot(disk, FsyncAlways)
		Expect(boot(disk, FsyncAlways)).Error().To(MatchError(vfs.ErrLocked))
		Expect(Repair(disk, Summary{}, &DamageError{Path: firstIncrPath})).Error().To(MatchError(vfs.ErrLocked))
	})
})

var _ = Describe("Loading", func() {
	var disk *vfs.Mem
	// written makes an increment with a frame for "one", and one for "two" and a transaction.
	written := func() string {
		n := mustBoot(disk, FsyncAlways)
		n.write("one")
		Expect(n.log.Sync()).To(Succeed())
		n.at.Offset++
		n.log.Append([]byte(command("RPUSH", "k", "two")+transaction(command("RPUSH", "k", "a"), command("RPUSH", "k", "b"))), n.at)
		Expect(n.close()).To(Succeed())
		return contents(disk, firstIncrPath)
	}
	BeforeEach(func() { disk = vfs.NewMem() })

	DescribeTable("cuts a torn end at the last whole command or transaction, and keeps it aside",
		func(padding int) {
			whole := written()
			for size := range len(whole) {
				torn, after := whole[:size]+strings.Repeat("\x00", padding), disk.AfterKill()
				put(after, firstIncrPath, torn)
				n := mustBoot(after, FsyncAlways)
				var want []string
				for _, word := range []string{"one", "two"} {
					if strings.Contains(torn, word+"\r\n") {
						want = append(want, word)
					}
				}
				Expect(strings.Join(n.data, " ")).To(Equal(strings.Join(want, " ")), "cut to %d", size)
				Expect(n.summary.Exact && len(want) == 2).To(BeFalse(), "half a frame has no position")
				if cut := n.summary.Cut; cut != nil {
					Expect(contents(after, n.summary.KeptAside)).To(Equal(torn[cut.Offset:]))
				}
				n.write("more")
				Expect(n.close()).To(Succeed())
				again := mustBoot(after, FsyncAlways)
				Expect(again.data).To(Equal(append(want, "more")))
				Expect(again.summary.KeptAside).To(BeEmpty())
			}
		},
		Entry("when the file just ends", 0),
		Entry("when zeros follow", 5000),
	)

	It("never takes overwritten bytes for a comment, wherever they begin", func() {
		n := mustBoot(disk, FsyncAlways)
		words := []string{"one", "two", "three", "four"}
		for _, word := range words {
			n.write(word)
			Expect(n.log.Sync()).To(Succeed())
		}
		Expect(n.close()).To(Succeed())
		whole := contents(disk, firstIncrPath)
		for start := range len(whole) {
			for end := start + 1; end < len(whole); end++ {
				damaged := whole[:start] + strings.Repeat("x", end-start) + whole[end:]
				// With no header left, it is a log of Redis's, which has no checksums.
				if end > start+1 && !strings.HasPrefix(whole[end:], "\r\n") || !strings.Contains(damaged, framePrefix) {
					continue
				}
				after := disk.AfterKill()
				put(after, firstIncrPath, damaged)
				n, err := boot(after, FsyncAlways)
				if err == nil && n.summary.Cut == nil {
					Expect(n.data).To(Equal(words), "bytes %d to %d", start, end)
				}
				if err == nil {
					Expect(n.close()).To(Succeed())
				}
			}
		}
	})

	It("can cut a torn frame whole, which keeps the position exact", func() {
		whole := written()
		put(disk, firstIncrPath, whole[:len(whole)-3])
		n := new(node)
		replay := n.replay()
		replay.WholeFrames = true
		summary, err := Check(disk, manifestPath, replay)
		Expect(err).To(And(HaveField("Torn", true), HaveField("Offset", BeEquivalentTo(strings.LastIndex(whole, framePrefix)))))
		Expect(n.data).To(Equal([]string{"one"}))
		Expect(summary).To(And(HaveField("Exact", true), HaveField("Position.Offset", BeEquivalentTo(len(command("RPUSH", "k", "one"))))))
	})

	It("treats a sector of zeros in the last frame as a torn end", func() {
		n := mustBoot(disk, FsyncAlways)
		n.log.Append([]byte(command("RPUSH", "k", "one")+command("RPUSH", "k", strings.Repeat("x", 2000))), n.at)
		Expect(n.close()).To(Succeed())
		file := contents(disk, firstIncrPath)
		put(disk, firstIncrPath, file[:512]+strings.Repeat("\x00", 512)+file[1024:])
		Expect(mustBoot(disk, FsyncAlways).data).To(Equal([]string{"one"}))
	})

	It("never loads other data after a bit is flipped, and changes no file when it stops", func() {
		whole := written()
		lastFrame, stopped := strings.LastIndex(whole, framePrefix), 0
		for bit := range 8 * lastFrame {
			damaged, after := []byte(whole), disk.AfterKill()
			damaged[bit/8] ^= 1 << (bit % 8)
			put(after, firstIncrPath, string(damaged))
			n, err := boot(after, FsyncAlways)
			if err == nil {
				Expect(n.data).To(Equal([]string{"one", "two", "a", "b"}), "bit %d", bit)
				Expect(n.close()).To(Succeed())
				continue
			}
			stopped++
			damage, _ := errors.AsType[*DamageError](err)
			Expect(damage).To(And(HaveField("Path", firstIncrPath), HaveField("Offset", BeNumerically("<=", lastFrame))))
			Expect(contents(after, firstIncrPath)).To(Equal(string(damaged)))
		}
		Expect(stopped).To(BeNumerically(">", 6*lastFrame))
	})

	It("can be repaired, with the originals kept", func() {
		damaged := strings.Replace(written(), "two", "twx", 1)
		put(disk, firstIncrPath, damaged)
		put(disk, "/d/log/a.aof.2.incr.aof", command("RPUSH", "k", "later"))
		put(disk, manifestPath, contents(disk, manifestPath)+"file a.aof.2.incr.aof seq 2 type i\n")
		summary, err := Check(disk, manifestPath, new(node).replay())
		damage, _ := errors.AsType[*DamageError](err)
		Expect(Repair(disk, summary, damage)).To(ConsistOf(firstIncrPath+".original", "/d/log/a.aof.2.incr.aof.original"))
		Expect(contents(disk, firstIncrPath+".original")).To(Equal(damaged))
		Expect(mustBoot(disk, FsyncAlways).data).To(Equal([]string{"one"}))
	})

	It("stops at a torn file that is not the last", func() {
		whole := written()
		put(disk, firstIncrPath, whole[:len(whole)-3])
		put(disk, "/d/log/a.aof.2.incr.aof", command("RPUSH", "k", "later"))
		put(disk, manifestPath, contents(disk, manifestPath)+"file a.aof.2.incr.aof seq 2 type i\n")
		Expect(boot(disk, FsyncAlways)).Error().To(MatchError(ContainSubstring(firstIncrPath + " is damaged at offset")))
	})

	It("takes what Redis appended, even to a frame that it cut, but then has no exact position", func() {
		whole := written()
		byRedis := command("SELECT", "0") + "#TS:1\r\n" + command("RPUSH", "k", strings.Repeat("r", 100))
		for kept, want := range map[int]int{len(whole): 5, strings.Index(whole, command("MULTI")): 3} {
			after := disk.AfterKill()
			put(after, firstIncrPath, whole[:kept]+byRedis)
			n := mustBoot(after, FsyncAlways)
			Expect(n.data).To(HaveLen(want))
			Expect(n.summary).To(And(HaveField("Exact", false), HaveField("Cut", BeNil())))
		}
	})

	DescribeTable("adopts a single file from before Redis 7",
		func(file string, want ...string) {
			put(disk, "/d/a.aof", file)
			n := mustBoot(disk, FsyncAlways)
			n.write("new")
			Expect(n.close()).To(Succeed())
			Expect(disk.List("/d")).NotTo(ContainElement("a.aof"))
			Expect(mustBoot(disk.AfterPowerCut(), FsyncAlways).data).To(Equal(want))
		},
		Entry("of commands", command("SELECT", "2")+command("SET", "k", "v"), "v@2", "new"),
		Entry("with a preamble", "REDIS p\n"+command("SET", "k", "v"), "p", "v", "new"),
		Entry("with an open transaction", command("SET", "k", "v")+command("MULTI")+command("SET", "k", "w"), "v", "new"),
	)

	It("does not start empty when the manifest or a file is missing", func() {
		written()
		for _, path := range []string{manifestPath, firstIncrPath} {
			after := disk.AfterKill()
			Expect(after.Remove(path)).To(Succeed())
			Expect(boot(after, FsyncAlways)).Error().To(MatchError(And(ContainSubstring(path), ContainSubstring("missing"))))
		}
	})

	It("does not take a leftover single file for a log whose manifest is missing", func() {
		written()
		put(disk, "/d/a.aof", command("SET", "k", "ancient"))
		Expect(disk.Remove(manifestPath)).To(Succeed())
		Expect(boot(disk, FsyncAlways)).Error().To(MatchError(ContainSubstring(manifestPath + " is missing")))
	})

	DescribeTable("stops at a snapshot that has lost its contents, and leaves it alone",
		func(base string) {
			const basePath = "/d/log/a.aof.1.base.rdb"
			written()
			put(disk, basePath, base)
			put(disk, firstIncrPath, "")
			Expect(boot(disk, FsyncAlways)).Error().To(MatchError(ContainSubstring(basePath)))
			Expect(contents(disk, basePath)).To(Equal(base))
		},
		Entry("when it is empty", ""),
		Entry("when it is all zeros", strings.Repeat("\x00", 100)),
	)

	It("keeps the position's database when a repair has emptied the last file", func() {
		n := mustBoot(disk, FsyncAlways)
		n.at.DB = 5
		n.log.Append([]byte(command("SELECT", "5")), n.at)
		Expect(n.close()).To(Succeed())
		put(disk, "/d/log/a.aof.2.incr.aof", "")
		put(disk, manifestPath, contents(disk, manifestPath)+"file a.aof.2.incr.aof seq 2 type i\n")
		Expect(mustBoot(disk, FsyncAlways).summary).To(And(HaveField("Exact", true), HaveField("Position.DB", 5)))
	})

	DescribeTable("refuses a bad manifest",
		func(text, why string) {
			Expect(func() error { _, err := parseManifest([]byte(text)); return err }()).To(MatchError(ContainSubstring(why)))
		},
		Entry(nil, "# nothing\n", "no files"),
		Entry(nil, "file ../x seq 1 type b\n", "plain file name"),
		Entry(nil, "file a seq 1 type b\nfile b seq 2 type b\n", "line 2: a second base"),
		Entry(nil, "file a seq 2 type i\nfile b seq 1 type i\n", "out of order"),
		Entry(nil, "file a seq 1 type\n", "expected"),
	)
})

func FuzzReplay(f *testing.F) {
	commands := []byte(command("SELECT", "1") + transaction(command("SET", "k", "v")))
	f.Add(append(new(frameSummer).appendHeader(nil, [][]byte{commands}, Position{ReplID: replID}, true), commands...))
	f.Add([]byte("REDIS a\n#TS:1\r\n*1\r\n$999999999999\r\n"))
	f.Fuzz(func(t *testing.T, file []byte) {
		disk := vfs.NewMem()
		_ = vfs.WriteFile(disk, "/a", file, fileMode)
		summary, err := Check(disk, "/a", new(node).replay())
		damage, damaged := errors.AsType[*DamageError](err)
		if !damaged {
			return
		}
		if _, err := Repair(disk, summary, damage); err != nil {
			t.Fatal(err)
		}
		if after, err := Check(disk, "/a", new(node).replay()); err != nil || after.Commands != summary.Commands {
			t.Fatalf("%d commands before the repair, %d after: %v", summary.Commands, after.Commands, err)
		}
	})
}

func FuzzManifest(f *testing.F) {
	f.Add([]byte("file \"a b.1.base.rdb\" seq 1 type b\nfile a.1.incr.aof seq 1 type i startoffset 5\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		m, err := parseManifest(text)
		if err != nil {
			return
		}
		if again, err := parseManifest(m.encode()); err != nil || string(again.encode()) != string(m.encode()) {
			t.Fatalf("%q was written as %q: %v", text, m.encode(), err)
		}
	})
}
