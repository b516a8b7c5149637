package server_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
	"picket/internal/resp"
	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

// soleVoter plays the only sentinel of a group, so that a spec decides when each order arrives.
type soleVoter struct {
	*testkit.Client
	epoch uint64
	lease time.Duration
}

const voterGroup = "group"

var voterIdentity = guard.Voter{ID: "voter", MyID: "voter", Addr: guard.Addr{Host: "127.0.0.1", Port: 1}}

// newVoter connects to a primary that has booted fenced, once that has sent its first clients away.
func newVoter(n *servertest.Node, lease time.Duration) *soleVoter {
	GinkgoHelper()
	Eventually(n.Log.Contents).Should(ContainSubstring("refusing writes"))
	return &soleVoter{Client: n.Dial(), lease: lease}
}

// appoint makes n a primary whose one other member never connects. In mode replicated, no reply passes the gate.
func appoint(n *servertest.Node, lease time.Duration) *soleVoter {
	GinkgoHelper()
	v := newVoter(n, lease)
	v.elect(n, v.seal().Mode, guard.Member{ID: "absent", Addr: voterIdentity.Addr})
	v.renew(v.token())
	return v
}

func (v *soleVoter) order(verb string, req guard.Request) (report guard.Report) {
	GinkgoHelper()
	req.From, req.Group, req.Epoch, req.Founded, req.Span = voterIdentity, voterGroup, v.epoch, 1, v.lease
	reply := v.Do(append([]string{guard.CommandName, verb}, guard.Encode(&req)...)...)
	Expect(guard.Decode(reply.Texts(), &report)).To(Succeed(), reply.String())
	Expect(report.Refusal).To(BeEmpty())
	return report
}

func (v *soleVoter) seal() guard.Report {
	GinkgoHelper()
	v.epoch++
	return v.order(guard.VerbSeal, guard.Request{})
}

func (v *soleVoter) token() guard.Time { return v.order(guard.VerbBeat, guard.Request{}).Token }

func (v *soleVoter) renew(token guard.Time) {
	v.order(guard.VerbBeat, guard.Request{Vouch: true, Token: token})
}

func (v *soleVoter) record(mode guard.Mode, id string, port int, replicas ...guard.Member) *guard.Record {
	return &guard.Record{
		Stamp: guard.Stamp{Epoch: v.epoch}, Group: voterGroup, Founded: 1, Lease: v.lease, Mode: mode,
		Primary:  guard.Member{ID: id, Addr: guard.Addr{Host: "127.0.0.1", Port: port}},
		Replicas: replicas, Voters: []guard.Voter{voterIdentity},
	}
}

// elect appoints the sealed node.
func (v *soleVoter) elect(n *servertest.Node, mode guard.Mode, replicas ...guard.Member) *guard.Record {
	GinkgoHelper()
	r := v.record(mode, v.order(guard.VerbBeat, guard.Request{}).ID, n.Port, replicas...)
	v.order(guard.VerbAppoint, guard.Request{Record: r})
	return r
}

// depose has the sealed node follow a primary that is not there.
func (v *soleVoter) depose() {
	GinkgoHelper()
	r := v.record(guard.Fenced, "successor", testkit.FreePort())
	v.order(guard.VerbFollow, guard.Request{Record: r, Addr: r.Primary.Addr})
}

// sendTogether sends commands in one write.
func sendTogether(c *testkit.Client, lines ...string) {
	c.SendRaw(strings.Join(lines, "\r\n") + "\r\n")
}

// errorCodes reads replies, and returns the first word of each.
func errorCodes(c *testkit.Client, count int) (codes []string) {
	GinkgoHelper()
	for range count {
		code, _, _ := strings.Cut(c.Next(), " ")
		codes = append(codes, code)
	}
	return codes
}

var _ = Describe("a primary of a protected group", func() {
	var n *servertest.Node
	var voter *soleVoter

	// An absent member is waited for during one second, in which a spec's writes have to run.
	Describe("whose writes no member confirms", func() {
		var c *testkit.Client
		awaitWrite := func() {
			GinkgoHelper()
			Eventually(info(voter.Client, "rdb_changes_since_last_save")).ShouldNot(Equal("0"))
		}
		deposeAfterWrite := func() {
			GinkgoHelper()
			awaitWrite()
			voter.seal()
			voter.depose()
		}
		BeforeEach(func() {
			n = servertest.Start("--write-safety", "replicated")
			voter = appoint(n, time.Hour)
			c = n.Dial()
		})

		It("answers UNCERTAIN to a write and MASTERDOWN to a read of it, in order, and then refuses writes", func() {
			voter.lease = time.Second // replies wait for two leases
			voter.elect(n, voter.seal().Mode, guard.Member{ID: "absent", Addr: voterIdentity.Addr})
			voter.renew(voter.token())
			sendTogether(c, "PING", "MULTI", "INCR n", "EXEC", "PING")
			awaitWrite()
			reader := n.Dial()
			reader.Tell("GET n")
			Eventually(func() string {
				voter.renew(voter.token())
				return voter.Info("write_safety_state")
			}).Should(Equal("no-replicas"))
			Expect(reader.Next()).To(HavePrefix("-MASTERDOWN"))
			Expect(errorCodes(c, 5)).To(Equal([]string{"+PONG", "+OK", "+QUEUED", "-UNCERTAIN", "+PONG"}))
			Expect(c.Ask("INCR n")).To(HavePrefix("-NOREPLICAS"))
		})

		It("gives no error that makes a client repeat a pipeline with an uncertain write", func() {
			sendTogether(c, "GET n", "INCR n", "GET n")
			deposeAfterWrite()
			Expect(errorCodes(c, 3)).To(Equal([]string{"-ABORTED", "-UNCERTAIN", "-ABORTED"}))
			Expect(c.Closed()).To(BeTrue())
		})

		It("closes a worker, with no reply to its transaction, when it is deposed", func() {
			script(c, "MULTI", "+OK", "HSET job state done", "+QUEUED")
			c.Tell("EXEC")
			deposeAfterWrite()
			expectHangUp(c)
		})

		It("does not let a later reply seem to confirm writes that had none", func() {
			sendTogether(c, "CLIENT REPLY OFF", "INCR n", "INCR n", "INCR n", "CLIENT REPLY ON")
			deposeAfterWrite()
			Expect(c.TryReceive(testkit.Patience)).Error().To(MatchError(ContainSubstring("EOF")))
		})

		It("closes a subscriber whose message it drops", func() {
			script(c, "CONFIG SET notify-keyspace-events KA", "+OK")
			subscriber := n.Dial()
			subscriber.Do("SUBSCRIBE", "__keyspace@0__:k")
			c.Tell("SET k v")
			deposeAfterWrite()
			Expect(c.Next()).To(HavePrefix("-UNCERTAIN"))
			_, err := subscriber.TryReceive(testkit.Patience)
			Expect(err).To(MatchError(ContainSubstring("EOF")))
		})

		It("does not show, by a timeout, that an unconfirmed write has emptied a list", func() {
			sendTogether(c, "RPUSH l x", "LPOP l")
			awaitWrite()
			waiter := n.Dial()
			waiter.Tell("BLPOP l 0.01")
			Eventually(info(voter.Client, "cmdstat_blpop")).ShouldNot(BeEmpty())
			deposeAfterWrite()
			Expect(waiter.Next()).To(HavePrefix("-MASTERDOWN"))
		})

		It("answers UNCERTAIN before it shuts down", func() {
			c.Tell("SET k v")
			awaitWrite()
			voter.Tell("SHUTDOWN NOSAVE NOW")
			Expect(c.Next()).To(HavePrefix("-UNCERTAIN"))
			n.Wait()
		})
	})

	Describe("that is deposed", func() {
		BeforeEach(func() {
			n = servertest.Start("--write-safety", "fenced", "--maxclients", "12")
			voter = appoint(n, time.Hour)
		})

		It("answers READONLY to a write, but ABORTED if a part of its pipeline has run", func() {
			alone, straddling := n.Dial(), n.Dial()
			sendTogether(straddling, "INCR n", "CLIENT PAUSE 100000 WRITE", "INCR n", "INCR n")
			Expect(errorCodes(straddling, 2)).To(Equal([]string{":1", "+OK"}))
			alone.Tell("INCR n")
			Eventually(info(voter.Client, "blocked_clients")).Should(Equal("2"))
			voter.seal()
			voter.depose()
			Expect(errorCodes(straddling, 2)).To(Equal([]string{"-ABORTED", "-ABORTED"}))
			Expect(errorCodes(alone, 1)).To(Equal([]string{"-READONLY"}))
			Expect(straddling.Closed() && alone.Closed()).To(BeTrue())
			script(voter.Client, "GET n", `"1"`)
		})

		It("shows a new client none of its data until it has synced, or is released", func() {
			script(n.Dial(), "SET k old", "+OK")
			voter.seal()
			voter.depose()
			late := n.Dial()
			Expect(late.Ask("GET k")).To(HavePrefix("-MASTERDOWN"))
			Expect(late.Closed()).To(BeTrue())
			script(n.Dial(), "CONFIG SET write-safety none", "+OK", "GET k", `"old"`)
		})

		It("gives the places of the clients that it has sent away to new ones", func() {
			var clients []*testkit.Client
			for range 8 {
				clients = append(clients, n.Dial())
				script(clients[len(clients)-1], "PING", "+PONG")
			}
			voter.seal()
			voter.depose()
			for _, c := range clients {
				Expect(c.Closed()).To(BeTrue())
				Expect(c.Close()).To(Succeed())
			}
			Eventually(info(voter.Client, "connected_clients")).Should(BeElementOf("1", "2"))
			for range 8 {
				script(n.Dial(), "PING", "+PONG")
			}
		})

		It("runs no write once it is sealed, even for a client that has sent REPLCONF", func() {
			c := n.Dial()
			script(c, "REPLCONF capa eof", "+OK")
			voter.seal()
			c.Tell("SET k v")
			Eventually(info(voter.Client, "blocked_clients")).Should(Equal("1"))
			voter.depose()
			Expect(c.Next()).To(HavePrefix("-READONLY"))
		})

		DescribeTable("saves what its successor lacks",
			func(backlog, extension string, restore func(file string) *testkit.Client) {
				successor := startReplica(n, "--write-safety", "fenced")
				c := n.Dial()
				script(c, "CONFIG SET repl-backlog-size "+backlog, "+OK", "SELECT 1", "+OK", "INCR n", ":1", "WAIT 1 0", ":1")
				elector := &soleVoter{Client: successor.Dial(), epoch: voter.epoch, lease: voter.lease}
				elector.seal()
				script(c, "INCR n", ":2", "PUBLISH news old", ":0", "SELECT 0", "+OK", "SET k "+strings.Repeat("v", 1<<15), "+OK")
				record := elector.elect(successor, guard.Fenced)
				voter.seal()
				voter.order(guard.VerbFollow, guard.Request{Record: record, Addr: record.Primary.Addr})
				awaitLink(voter.Client)
				script(n.Dial(), "EXISTS k", ":0")

				files, err := filepath.Glob(filepath.Join(n.Dir, "discarded-*"))
				Expect(files, err).To(ConsistOf(HaveSuffix(extension)))
				restored := restore(files[0])
				Eventually(asking(restored, "STRLEN k")).Should(Equal(fmt.Sprint(":", 1<<15)))
				script(restored, "SELECT 1", "+OK", "GET n", `"2"`)
			},
			Entry("as commands, each on its database", "1mb", ".resp", func(file string) *testkit.Client {
				commands, err := os.ReadFile(file)
				Expect(string(commands), err).NotTo(ContainSubstring("PUBLISH"))
				target := servertest.Start()
				script(target.Client, "SELECT 1", "+OK", "SET n 1", "+OK")
				target.SendRaw(string(commands))
				return target.Dial()
			}),
			Entry("as a snapshot, if the backlog is too short", "16kb", ".rdb", func(file string) *testkit.Client {
				return servertest.Start("--dir", filepath.Dir(file), "--dbfilename", filepath.Base(file)).Client
			}),
		)
	})

	It("answers READONLY, and not ABORTED, to a write after a long pipeline that was confirmed", func() {
		n = servertest.Start("--write-safety", "replicated")
		member := &soleVoter{Client: startReplica(n).Dial()}
		voter = newVoter(n, time.Hour)
		voter.elect(n, voter.seal().Mode, guard.Member{ID: member.order(guard.VerbBeat, guard.Request{}).ID, Addr: voterIdentity.Addr})
		voter.renew(voter.token())
		c := n.Dial()
		Eventually(asking(c, "SET n 0")).Should(Equal("+OK"))
		const long = 200
		sendTogether(c, slices.Repeat([]string{"INCR n"}, long)...)
		Expect(errorCodes(c, long)).To(HaveEach(HavePrefix(":")))

		script(voter.Client, "CLIENT PAUSE 100000 WRITE", "+OK")
		c.Tell("INCR n")
		Eventually(info(voter.Client, "blocked_clients")).Should(Equal("1"))
		voter.seal()
		voter.depose()
		Expect(c.Next()).To(HavePrefix("-READONLY"))
	})

	It("does not acknowledge, when fenced, a write that has outlasted its lease", func() {
		n = servertest.Start("--write-safety", "fenced", "--enable-debug-command", "yes")
		voter = appoint(n, 500*time.Millisecond)
		var reply string
		for reply == "" || strings.HasPrefix(reply, "-EXECABORT") { // the lease may have run out before it began
			voter.renew(voter.token())
			c := n.Dial()
			sendTogether(c, "MULTI", "SET k v", "DEBUG SLEEP 0.5", "EXEC")
			for range 4 {
				if next, err := c.TryReceive(testkit.Patience); err == nil {
					reply = next.String()
				} else {
					reply = ""
				}
			}
		}
		Expect(reply).To(HavePrefix("-UNCERTAIN"))
	})

	It("refuses writes, and holds none for ever, if it has promised to sync a log that it cannot make", func() {
		n = servertest.Start("--write-safety", "fenced", "--appendfsync", "always")
		voter = appoint(n, time.Hour)
		c := n.Dial()
		// A folder in the place of a file that the first rewrite writes makes that fail.
		script(c, "MULTI", "+OK", "CONFIG SET appendonly yes", "+QUEUED", "SET k v", "+QUEUED")
		Expect(os.MkdirAll(filepath.Join(n.Dir, "appendonlydir", "appendonly.aof.creating", "obstacle"), 0o700)).To(Succeed())
		Expect(c.Ask("EXEC")).To(HavePrefix("-UNCERTAIN"))
		Expect(c.Ask("SET k v")).To(HavePrefix("-MISCONF"))

		By("waiting for the next log's own outcome")
		script(c, "CONFIG SET appendonly no", "+OK", "MULTI", "+OK", "CONFIG SET appendonly yes", "+QUEUED", "SET k v", "+QUEUED")
		Expect(c.Ask("EXEC")).To(HavePrefix("-UNCERTAIN"))
	})

	It("resumes a write that it held back, however short the lapse of its lease was", func() {
		n = servertest.Start("--write-safety", "fenced")
		voter = appoint(n, guard.MinLease)
		c := n.Dial()
		var reply resp.Value
		answered := func() bool {
			var err error
			reply, err = c.TryReceive(time.Millisecond)
			return !errors.Is(err, os.ErrDeadlineExceeded)
		}
		for lapses := 0; lapses < 20; {
			token := voter.token()
			if c.Tell("SET k v"); !answered() {
				lapses++
				voter.renew(token)
				// A second lapse would resume the write too, so the lease is kept up meanwhile.
				Eventually(func() bool {
					voter.renew(voter.token())
					return answered()
				}).WithPolling(time.Millisecond).Should(BeTrue())
			}
			if reply.String() != "+OK" { // the lapse was long, and the client was sent away
				voter.renew(voter.token())
				c = n.Dial()
			}
		}
	})
})

var _ = Describe("a primary and its replica", func() {
	var primary, replica *servertest.Node
	BeforeEach(func() {
		primary = servertest.Start("--enable-debug-command", "yes", "--busy-reply-threshold", "1")
		replica = startReplica(primary)
	})

	It("agree on a write to an expired key after its transaction has paused clients", func() {
		script(primary.Client, "DEBUG SET-ACTIVE-EXPIRE 0", "+OK", "SET n 10 PX 1", "+OK", "DEBUG SLEEP 0.005", "+OK",
			"MULTI", "+OK", "CLIENT PAUSE 10 WRITE", "+QUEUED", "INCR n", "+QUEUED")
		Expect(primary.Ask("EXEC")).To(HaveSuffix(":1]"))
		expectSameData(primary.Client, replica.Client)
	})

	It("keep their link alive through CLIENT PAUSE", func() {
		script(primary.Client, "CONFIG SET repl-ping-replica-period 1", "+OK", "CLIENT PAUSE 100000 WRITE", "+OK")
		paused := number(primary.Client, "master_repl_offset")
		Eventually(func() int { return number(replica.Client, "master_repl_offset") }).Should(BeNumerically(">", paused))
	})

	It("do not swap roles in the middle of a busy script", func() {
		const slow = `EVAL "redis.call('SET', 'first', 1)
			local function now() local t = redis.call('TIME') return t[1] * 1000 + t[2] / 1000 end
			local deadline = now() + 300
			while now() < deadline do end
			return redis.call('SET', 'second', 2)" 0`
		script(primary.Client, "MULTI", "+OK", "FAILOVER", "+QUEUED", slow, "+QUEUED")
		primary.Do("EXEC")
		Eventually(info(replica.Client, "role")).Should(Equal("master"))
		script(replica.Client, "EXISTS first second", ":2")
	})

	It("go on with a backlog size that no machine has", func() {
		script(primary.Client, "CONFIG SET repl-backlog-size "+strconv.Itoa(1<<60), "+OK", "SET k "+strings.Repeat("v", 1<<16), "+OK")
		expectSameData(primary.Client, replica.Client)
	})

	It("sync in full behind a large reply that is slow to leave", func() {
		c := primary.Dial()
		script(c, "SETRANGE big 30000000 x", ":30000001")
		sendTogether(c, "GET big", "PSYNC ? -1")
		Eventually(info(primary.Client, "sync_full")).Should(Equal("2"))
		Eventually(func() int { return strings.Count(string(primary.Log.Contents()), "Starting a full sync") }).Should(Equal(2))
		Expect(c.Receive().Text).To(HaveLen(30000001))
		Eventually(info(primary.Client, "slave1")).Should(ContainSubstring("state=online"))
	})
})
