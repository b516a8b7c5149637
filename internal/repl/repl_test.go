package repl_test

import (
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/aof"
	"picket/internal/guard"
	"picket/internal/repl"
)

var _ = Describe("A plain group", func() {
	var a, b *node
	var l *link
	BeforeEach(func() {
		a, b = boot("a", guard.Config{Priority: 100}), boot("b", guard.Config{Priority: 100})
		a.write("one")
		l = b.follow(a)
	})

	DescribeTable("resumes a replica only from the backlog", func(missed string, full bool) {
		l.cut()
		a.write(missed)
		Expect(b.follow(a).answer.Full).To(Equal(full))
		Expect(b.words).To(Equal([]string{"one", missed}))
	},
		Entry("that holds what it missed", "two", false),
		Entry("and not once that has moved on", strings.Repeat("x", 200), true),
	)

	DescribeTable("resumes a former primary only up to the fork", func(ahead bool) {
		Expect(b.ReplicaOf(guard.Addr{}, nil)).To(Succeed())
		b.write("new")
		if ahead {
			a.write("old")
		}
		Expect(a.follow(b).answer.Full).To(Equal(ahead))
		Expect(a.words).To(Equal([]string{"one", "new"}))
	}, Entry("if it stopped there", false), Entry("and not if it went on", true))

	It("serves no sync from a replica that has no stream", func() {
		l.cut()
		c := boot("c", guard.Config{})
		Expect(c.ReplicaOf(b.addr(), func() {})).To(Succeed())
		Expect(c.dial(b)).Error().To(MatchError(HavePrefix("NOMASTERLINK")))
	})

	It("has a diverged replica wait, stand for no election, and sync in full", func() {
		b.Diverge("ADD failed")
		Expect(l.cut()).To(Equal(time.Second))
		Expect(b.Priority()).To(BeZero())
		Expect(b.follow(a).answer.Full).To(BeTrue())
		Expect(b.Priority()).To(Equal(100))
	})

	It("hands over on FAILOVER only when the replica has caught up", func() {
		a.write("two")
		Expect(a.StartFailover(repl.Failover{})).To(Succeed())
		a.Acked(l.Replica, repl.Ack{Offset: b.Journal.Offset()})
		Expect(a.IsPrimary()).To(BeTrue())
		l.deliver()
		Expect(a.Following()).To(Equal(b.addr()))
	})
})

var voter = guard.Voter{ID: "s", MyID: "S"}

func firstRecord(primary, replica *node) *guard.Record {
	return &guard.Record{
		Stamp: guard.Stamp{Epoch: 1}, Group: "g", Founded: 1, Lease: time.Second, Mode: guard.Replicated, Voters: []guard.Voter{voter},
		Primary: guard.Member{ID: primary.name, Addr: primary.addr()}, Replicas: []guard.Member{{ID: replica.name, Addr: replica.addr()}},
	}
}

var _ = Describe("A group under write-safety replicated", func() {
	var a, b *node
	var l *link
	form := func(durable bool) {
		cfg := guard.Config{Mode: guard.Replicated, MinInSync: 1, Priority: 100}
		a = boot("a", cfg)
		cfg.Durable = durable
		b = boot("b", cfg)
		record := firstRecord(a, b)
		a.order(guard.VerbSeal, guard.Request{From: voter, Group: "g", Epoch: 1, Founded: 1})
		a.order(guard.VerbAppoint, guard.Request{Record: record})
		b.order(guard.VerbFollow, guard.Request{Record: record, Addr: a.addr()})
		l = b.follow(a)
		a.order(guard.VerbBeat, guard.Request{From: voter, Group: "g", Epoch: 1, Holds: record.Stamp, Vouch: true, Token: a.now, Span: time.Second})
		Expect(a.Verdict(repl.Writes)).To(Equal(guard.Run))
		a.write("one")
	}

	It("answers a write once the replica has acknowledged it", func() {
		form(false)
		Expect(a.replies()).To(BeEmpty())
		l.deliver()
		Expect(a.replies()).To(Equal("+OK"))
	})

	It("counts on a durable replica only for what it has synced", func() {
		form(true)
		b.stored = repl.Stored{Attached: true, Synced: b.Journal.Position()}
		l.deliver()
		b.stored.Synced = aof.Position{ReplID: "another history", Offset: b.Journal.Offset()}
		l.deliver()
		Expect(a.replies()).To(BeEmpty())
		b.stored.Synced = b.Journal.Position()
		l.deliver()
		Expect(a.replies()).To(Equal("+OK"))
	})

	It("never confirms a write that was waiting when its primary was deposed", func() {
		form(false)
		next := firstRecord(b, a)
		next.Epoch = 2
		a.order(guard.VerbFollow, guard.Request{Record: next, Addr: b.addr()})
		Expect(a.replies()).To(HavePrefix("-UNCERTAIN"))
		Expect(a.Refusal(&repl.Standing{}, repl.Reads, false, false)).To(HavePrefix("MASTERDOWN"))
		Expect(a.Refusal(&repl.Standing{MidPipeline: true}, repl.Writes, false, false)).To(HavePrefix("ABORTED"))
		Expect(a.Refusal(&repl.Standing{}, repl.NoData, false, false)).To(BeEmpty())
	})
})
