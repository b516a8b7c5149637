package repl_test

import (
	"errors"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
	"picket/internal/repl"
)

// slowNode saves its state in the background.
type slowNode struct {
	*node
	writing, onDisk *guard.State
}

func (n *slowNode) StartSave(state guard.State) {
	Expect(n.writing).To(BeNil(), "one write at a time")
	n.writing = &state
}

func (n *slowNode) finishSave(err error) {
	GinkgoHelper()
	Expect(n.writing).NotTo(BeNil())
	if err == nil {
		n.onDisk = n.writing
	}
	n.writing = nil
	n.Saved(err)
}

// give gives an order as often as it takes. The report is empty until then.
func (n *slowNode) give(verb string, req guard.Request) *guard.Report {
	var report guard.Report
	var try func()
	try = func() {
		if words, err := n.Command(guard.Encode(&req, verb)); errors.Is(err, guard.ErrSaving) {
			n.AfterSave(try)
		} else {
			Expect(guard.Decode(words, &report)).To(Succeed())
		}
	}
	try()
	return &report
}

var _ = Describe("A node that saves its state in the background", func() {
	var a *slowNode
	bootSlow := func(cfg guard.Config) {
		a = &slowNode{node: &node{name: "a"}}
		a.start(a, cfg)
	}
	seal := guard.Request{From: voter, Group: "g", Epoch: 1, Founded: 1}
	replicated := guard.Config{Mode: guard.Replicated, Priority: 100}

	It("is sealed, and appointed, only once each is on disk", func() {
		bootSlow(replicated)
		sealed := a.give(guard.VerbSeal, seal)
		Expect([]bool{sealed.Sealed, a.Guard.Guarded()}).To(HaveEach(BeFalse()))
		a.finishSave(nil)
		Expect(sealed.Sealed).To(BeTrue())

		before := a.Journal.History().ID
		appointed := a.give(guard.VerbAppoint, guard.Request{Record: firstRecord(a.node, &node{name: "b"})})
		a.TickGuard()
		Expect(a.Journal.History().ID).To(Equal(before))
		a.finishSave(nil)
		Expect(appointed.Term).To(BeEquivalentTo(1))
		Expect(a.onDisk.Histories).To(ConsistOf(HaveField("ID", a.Journal.History().ID)))
		Expect(a.Guard.Saving()).To(BeFalse())
	})

	It("refuses a first seal that the disk does not take, and goes on serving", func() {
		bootSlow(guard.Config{Priority: 100})
		sealed := a.give(guard.VerbSeal, seal)
		a.finishSave(errors.New("no space left on device"))
		Expect(sealed.Refusal).NotTo(BeEmpty())
		Expect(a.Verdict(repl.Writes)).To(Equal(guard.Run))
	})

	It("puts the file back if an order is never given again", func() {
		bootSlow(replicated)
		Expect(a.Command(guard.Encode(&seal, guard.VerbSeal))).Error().To(MatchError(guard.ErrSaving))
		released := false
		a.WhenDurable(func() { released = true })
		a.finishSave(nil)
		Expect(released).To(BeFalse())
		a.finishSave(nil)
		Expect(a.onDisk.Group).To(BeEmpty())
		Expect(released).To(BeTrue())
	})

	// lead makes a the sole member of a fenced group.
	lead := func(cfg guard.Config) *guard.Record {
		cfg.Mode = guard.Fenced
		bootSlow(cfg)
		record := firstRecord(a.node, &node{name: "b"})
		record.Mode, record.Replicas = guard.Fenced, nil
		a.give(guard.VerbSeal, seal)
		a.finishSave(nil)
		a.give(guard.VerbAppoint, guard.Request{Record: record})
		a.finishSave(nil)
		return record
	}

	DescribeTable("takes a later appointment", func(durable bool, servesMeanwhile bool) {
		record := *lead(guard.Config{Durable: durable})
		record.Epoch = 2
		a.give(guard.VerbSeal, guard.Request{From: voter, Group: "g", Epoch: 2, Founded: 1})
		appointed := a.give(guard.VerbAppoint, guard.Request{Record: &record})
		Expect([]bool{appointed.Serving(), !a.Guard.Saving()}).To(HaveEach(servesMeanwhile))
		a.finishSave(nil)
		Expect(appointed.Serving()).To(BeTrue())
		Expect(a.onDisk.Histories).To(ContainElement(HaveField("ID", a.Journal.History().ID)))
	},
		Entry("while it saves it", false, true),
		Entry("only once it is saved, with appendfsync always", true, false),
	)

	DescribeTable("acknowledges nothing until it has saved that it", func(cfg guard.Config, saved func(*guard.State) bool) {
		lead(guard.Config{Durable: true})
		a.Configure(repl.Settings{Guard: cfg, Databases: 1, BacklogSize: 200})
		a.write("one")
		Expect(a.replies()).To(BeEmpty())
		a.finishSave(nil)
		Expect(a.onDisk).To(Satisfy(saved))
		Expect(a.replies()).To(Equal("+OK"))
	},
		Entry("no longer syncs every write", guard.Config{Mode: guard.Fenced}, func(s *guard.State) bool { return len(s.DurableRuns) == 0 }),
		Entry("has left its group", guard.Config{Mode: guard.None, Durable: true}, func(s *guard.State) bool { return s.Released }),
	)

	It("saves a divergence in the background", func() {
		bootSlow(replicated)
		a.Diverge("SET failed")
		Expect(a.Guard.Saving()).To(BeTrue())
		a.finishSave(nil)
		Expect(a.onDisk.Diverged).To(Equal("SET failed"))
	})

	It("confirms no write while its state is ahead of the disk", func() {
		bootSlow(replicated)
		b := boot("b", replicated)
		record := firstRecord(a.node, b)
		a.give(guard.VerbSeal, seal)
		a.finishSave(nil)
		a.give(guard.VerbAppoint, guard.Request{Record: record})
		a.finishSave(nil)
		b.order(guard.VerbFollow, guard.Request{Record: record, Addr: a.addr()})
		l := b.follow(a.node)
		a.write("one")
		a.give(guard.VerbSeal, guard.Request{From: voter, Group: "g", Epoch: 2, Founded: 1})
		a.now += 300 * time.Millisecond // a later seal is saved lazily
		a.TickGuard()
		l.deliver()
		Expect(a.replies()).To(BeEmpty())
		a.finishSave(nil)
		Expect(a.replies()).To(Equal("+OK"))
	})
})
