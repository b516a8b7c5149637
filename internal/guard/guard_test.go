package guard_test

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/guard"
)

// These specs pin down one node's side. Package sim tests whole groups.
func TestGuard(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Guard")
}

const lease = 500 * time.Millisecond

var voters = []guard.Voter{{ID: "a", MyID: "A"}, {ID: "b", MyID: "B"}, {ID: "c", MyID: "C"}}

func member(id string) guard.Member {
	return guard.Member{ID: id, Addr: guard.Addr{Host: id + ".example", Port: 6379}}
}

func record(epoch uint64, primary string, replicas ...string) *guard.Record {
	r := &guard.Record{
		Stamp: guard.Stamp{Epoch: epoch}, Group: "g", Founded: 1, Lease: lease, Mode: guard.Replicated,
		Primary: member(primary), Voters: voters,
	}
	for _, id := range replicas {
		r.Replicas = append(r.Replicas, member(id))
	}
	return r
}

// node is a host with no data but an offset.
type node struct {
	*guard.Guard
	id        string
	now       guard.Time
	status    guard.Status
	disk      []byte
	diskErr   error
	abandoned bool
	dismissed bool
}

func boot(id string, disk []byte) *node {
	GinkgoHelper()
	n := &node{id: id, now: time.Second, disk: disk, status: guard.Status{ReplID: "boot-" + id}}
	var saved guard.State
	if disk != nil {
		Expect(json.Unmarshal(disk, &saved)).To(Succeed())
	}
	var err error
	n.Guard, err = guard.New(n.now, n, id, guard.Config{Mode: guard.Replicated, MinInSync: 1, Priority: 100}, saved)
	Expect(err).NotTo(HaveOccurred())
	return n
}

func (n *node) Status() guard.Status   { return n.status }
func (n *node) Promote(id string)      { n.status.ReplID, n.status.Upstream = id, guard.Addr{} }
func (n *node) Follow(addr guard.Addr) { n.status.Upstream = addr }
func (n *node) Detach()                {}
func (n *node) Probe()                 { n.status.Offset++ }
func (n *node) Nudge(string)           {}
func (n *node) Reach(guard.Addr)       {}
func (n *node) Changed()               {}
func (n *node) Abandon()               { n.abandoned = true }
func (n *node) Dismiss()               { n.dismissed = true }
func (n *node) Log(bool, string)       {}

func (n *node) Save(s guard.State) (err error) {
	if n.diskErr != nil {
		return n.diskErr
	}
	n.disk, err = json.Marshal(s)
	return err
}

func (n *node) ask(verb string, req guard.Request) guard.Report {
	GinkgoHelper()
	words, err := n.Command(n.now, guard.Encode(&req, verb))
	Expect(err).NotTo(HaveOccurred())
	var r guard.Report
	Expect(guard.Decode(words, &r)).To(Succeed())
	return r
}

func (n *node) seal(epoch uint64, by guard.Voter) guard.Report {
	GinkgoHelper()
	return n.ask(guard.VerbSeal, guard.Request{From: by, Group: "g", Epoch: epoch, Founded: 1})
}

func (n *node) appoint(r *guard.Record) {
	GinkgoHelper()
	Expect(n.seal(r.Epoch, voters[0]).Refusal).To(BeEmpty())
	Expect(n.ask(guard.VerbAppoint, guard.Request{Record: r}).Refusal).To(BeEmpty())
}

func (n *node) beat(from guard.Voter, holds guard.Stamp) guard.Report {
	GinkgoHelper()
	return n.ask(guard.VerbBeat, guard.Request{From: from, Group: "g", Epoch: holds.Epoch, Holds: holds, Vouch: true, Token: n.now, Span: lease})
}

func (n *node) pass(d time.Duration) {
	for end := n.now + d; n.now < end; {
		n.now += guard.TickInterval
		n.Tick(n.now)
	}
}

// syncFrom does the handshake, and leaves n at offset on the primary's history.
func (n *node) syncFrom(p *node, link guard.LinkID, offset int64) (keep int64) {
	GinkgoHelper()
	n.status.Upstream = member(p.id).Addr
	_, err := p.AdmitSync(p.now, link, n.Greeting(), member(n.id).Addr)
	Expect(err).NotTo(HaveOccurred())
	keep, err = n.AcceptSync(n.now, p.Welcome(), p.status.ReplID, offset)
	Expect(err).NotTo(HaveOccurred())
	n.status.ReplID, n.status.Offset = p.status.ReplID, offset
	p.ReplicaAcked(p.now, link, offset)
	return keep
}

var _ = Describe("A primary", func() {
	var p, x, y *node
	first := guard.Stamp{Epoch: 1}

	BeforeEach(func() {
		p, x, y = boot("p", nil), boot("x", nil), boot("y", nil)
		Expect(p.Admit(p.now, true)).To(Equal(guard.ReadOnly))
		p.appoint(record(1, "p", "x", "y"))
		x.syncFrom(p, 1, 0)
		y.syncFrom(p, 2, 0)
		p.beat(voters[0], first)
		p.beat(voters[1], first)
		p.status.Offset, p.abandoned, p.dismissed = 100, false, false
	})

	It("waits for a member until the voters have chosen to drop it", func() {
		p.ReplicaAcked(p.now, 1, 100)
		p.ReplicaAcked(p.now, 2, 40)
		p.ReplicaClosed(p.now, 2)
		Expect(p.Admit(p.now, true)).To(Equal(guard.Hold))

		proposed := p.beat(voters[0], first).Proposed
		Expect(proposed.Replicas).To(ConsistOf(member("x")))
		p.beat(voters[0], proposed.Stamp)
		p.beat(guard.Voter{ID: "no voter"}, proposed.Stamp)
		Expect(p.Safe()).To(BeEquivalentTo(40))
		p.beat(voters[2], proposed.Stamp)
		Expect(p.Safe()).To(BeEquivalentTo(100))
		Expect(p.Admit(p.now, true)).To(Equal(guard.Run))
	})

	It("asks for ten ticks a lease, and for more in trouble", func() {
		Expect([]time.Duration{p.NextTick(), x.NextTick()}).To(Equal([]time.Duration{lease / 10, 100 * time.Millisecond}))
		p.pass(lease)
		x.seal(2, voters[0])
		Expect([]time.Duration{p.NextTick(), x.NextTick()}).To(HaveEach(guard.TickInterval))
	})

	It("has replicas that report when data arrived, whenever they tick", func() {
		x.status.Offset = 100
		x.DataArrived(x.now)
		x.now += lease
		Expect(x.seal(2, voters[0]).Quiet).To(Equal(lease))
	})

	It("does not count an acknowledgement of bytes that it never sent", func() {
		p.ReplicaAcked(p.now, 1, 1000)
		p.ReplicaAcked(p.now, 2, 1000)
		Expect(p.Safe()).To(BeEquivalentTo(0))
	})

	It("holds clients when its lease lapses, and then sends them away", func() {
		start := p.now
		Expect(p.Admit(start+lease-1, false)).To(Equal(guard.Run))
		Expect(p.Admit(start+lease, false)).To(Equal(guard.Hold))
		p.pass(2 * lease)
		Expect(p.Admit(p.now, true)).To(Equal(guard.ReadOnly))
		Expect(p.abandoned && p.dismissed).To(BeTrue())
		Expect(p.Info(p.now)).To(ContainElements("write_safety_state:fenced", ContainSubstring("CONFIG SET write-safety none")))
		Expect(strings.Join(p.Info(p.now), "\n")).NotTo(Or(ContainSubstring("role"), ContainSubstring("master_host")))
	})

	It("boots fenced, and serves no sync", func() {
		p = boot("p2", p.disk)
		Expect(p.Admit(p.now, false)).To(Equal(guard.PrimaryDown))
		_, err := p.AdmitSync(p.now, 1, "", member("z").Addr)
		Expect(err).To(MatchError(HavePrefix("NOMASTERLINK")))
		Expect(p.ask(guard.VerbBeat, guard.Request{}).Callers).To(ConsistOf(member("z").Addr))
	})

	It("is sealed by one sentinel in an epoch, and by none in an earlier one", func() {
		Expect(p.seal(3, voters[0]).Refusal).To(BeEmpty())
		Expect(p.seal(3, voters[0]).Refusal).To(BeEmpty())
		Expect(p.seal(3, voters[1]).Refusal).NotTo(BeEmpty())
		p.pass(lease)
		Expect(boot("p2", p.disk).seal(2, voters[1]).Refusal).NotTo(BeEmpty())
	})

	It("is sealed and appointed with a full disk, and says that it cannot save", func() {
		p.diskErr = errors.New("no space left on device")
		p.appoint(record(2, "p", "x", "y"))
		r := p.beat(voters[0], guard.Stamp{Epoch: 2})
		Expect(r.Serving()).To(BeTrue())
		Expect(r.Unsaved).To(BeTrue())
		Expect(boot("next", p.disk).Admit(p.now, true)).To(Equal(guard.ReadOnly))
	})

	It("learns which of its writes its successor lacks", func() {
		x.status.Offset = 60
		x.appoint(record(2, "x"))
		Expect(p.ask(guard.VerbFollow, guard.Request{Record: record(2, "x"), Addr: member("x").Addr}).Refusal).To(BeEmpty())
		Expect(p.abandoned && p.dismissed).To(BeTrue())
		Expect(p.syncFrom(x, 1, 60)).To(BeEquivalentTo(60))
	})

	It("ranks a replica in its epoch only once that has all that came before", func() {
		x.status.Offset, y.status.Offset = 60, 20
		x.appoint(record(2, "x"))
		y.syncFrom(x, 1, 20)
		Expect(y.ask(guard.VerbBeat, guard.Request{}).Position).To(Equal(guard.Position{Epoch: 1, Offset: 20}))
		y.status.Offset = 60
		Expect(y.ask(guard.VerbBeat, guard.Request{}).Position).To(Equal(guard.Position{Epoch: 2, Offset: 60}))
	})

	It("has a replica that claims its record's line of voters only for data of that line", func() {
		y.status.Offset = 100
		Expect(y.ask(guard.VerbBeat, guard.Request{}).Line).To(BeEquivalentTo(1))
		x.appoint(record(2, "x"))
		x.status.Offset = 100
		x.seal(3, voters[0])
		y.seal(3, voters[0])
		y.syncFrom(x, 1, 100)
		Expect(y.ask(guard.VerbBeat, guard.Request{})).To(And(HaveField("Position.Epoch", BeEquivalentTo(2)), HaveField("Line", BeZero())))
	})

	It("cannot take a member back to an older snapshot, nor can Redis replace its data", func() {
		x.status.Offset = 90
		_, err := x.AcceptSync(x.now, p.Welcome(), p.status.ReplID, 50)
		Expect(err).To(MatchError(ContainSubstring("older than this node's")))
		Expect(x.CheckUpstream("")).To(MatchError(ContainSubstring("the data here is kept")))
	})

	It("allocates nothing for a write", func() {
		p.ReplicaAcked(p.now, 1, 100)
		p.ReplicaAcked(p.now, 2, 100)
		Expect(testing.AllocsPerRun(100, func() {
			p.status.Offset++
			p.Admit(p.now, true)
			p.ReplicaAcked(p.now, 1, p.status.Offset)
			p.ReplicaAcked(p.now, 2, p.status.Offset)
			p.Safe()
		})).To(BeZero())
	})
})

var _ = Describe("A primary that is switched from fenced to replicated", func() {
	var p *node
	first := guard.Stamp{Epoch: 1}

	switchAt100 := func(members ...string) {
		p = boot("p", nil)
		p.Configure(p.now, guard.Config{Mode: guard.Fenced, MinInSync: 1})
		r := record(1, "p", members...)
		r.Mode = guard.Fenced
		p.appoint(r)
		p.status.Offset = 100
		p.Configure(p.now, guard.Config{Mode: guard.Replicated, MinInSync: 1})
	}

	It("proposes the mode, and a floor, once its members hold the earlier writes", func() {
		switchAt100("x")
		boot("x", nil).syncFrom(p, 1, 99)
		Expect(p.beat(voters[0], first).Proposed).To(BeNil())

		p.ReplicaAcked(p.now, 1, 100)
		proposed := p.beat(voters[0], first).Proposed
		Expect(proposed.Mode).To(Equal(guard.Replicated))
		Expect(proposed.Floor).To(Equal(guard.Position{Epoch: 1, Offset: 100}))
	})

	It("lets reads of the earlier writes through while it has no member", func() {
		switchAt100()
		Expect(p.Safe()).To(BeEquivalentTo(100))
	})
})

var _ = Describe("A fenced primary", func() {
	var p *node
	first := guard.Stamp{Epoch: 1}
	accept := func() {
		GinkgoHelper()
		proposed := p.beat(voters[0], first).Proposed
		Expect(proposed).NotTo(BeNil())
		p.beat(voters[0], proposed.Stamp)
		p.beat(voters[1], proposed.Stamp)
	}

	BeforeEach(func() {
		p = boot("p", nil)
		p.Configure(p.now, guard.Config{Mode: guard.Fenced, MinInSync: 1})
		r := record(1, "p", "x", "y")
		r.Mode, r.Risk = guard.Fenced, "it was forced"
		p.appoint(r)
		boot("x", nil).syncFrom(p, 1, 0)
		boot("y", nil).syncFrom(p, 2, 0)
		p.status.Offset = 100
		p.ReplicaAcked(p.now, 1, 100)
		p.ReplicaAcked(p.now, 2, 40)
		p.ReplicaClosed(p.now, 2)
	})

	It("names the members that lag, and drops one only for an offset that it insists on", func() {
		Expect(p.beat(voters[0], first)).To(And(HaveField("Lagging", ConsistOf("y")), HaveField("Proposed", BeNil())))
		Expect(p.Committed()).To(BeEquivalentTo(40))
		p.Insist(p.now, 100)
		Expect(p.Committed()).To(BeEquivalentTo(40))
		accept()
		Expect(p.Committed()).To(BeEquivalentTo(100))
		p.seal(2, voters[0])
		Expect(p.Committed()).To(BeEquivalentTo(-1))
	})

	It("remembers a risk through its next appointment", func() {
		p.appoint(record(2, "p"))
		appointment, _ := p.Appointment()
		Expect(appointment).To(Equal(guard.Appointment{Group: "g", Epoch: 2, Risky: true}))
	})

	It("saves what it has put off as soon as it is told to stop", func() {
		p.seal(2, voters[0])
		Expect(boot("next", p.disk).seal(2, voters[1]).Refusal).To(BeEmpty())
		p.Leave(p.now)
		Expect(boot("next", p.disk).seal(2, voters[1]).Refusal).NotTo(BeEmpty())
	})
})

var _ = DescribeTable("PICKET names what is wrong with", func(args, want string) {
	n := boot("p", nil)
	_, err := n.Command(n.now, strings.Split(args, " "))
	Expect(err).To(MatchError(And(HavePrefix("ERR "), ContainSubstring(want), Not(ContainSubstring("\n")))))
},
	Entry("an unknown subcommand", "HELP\r\n", "unknown subcommand"),
	Entry("a later version", "BEAT 2", "version"),
	Entry("a short request", "SEAL 1 a", "cut short"),
	Entry("a line break", "SEAL 1 a\nb", "control character"),
	Entry("a negative number", "SEAL 1 a b c -1", "not a number"),
	Entry("a list that is not there", "BEAT 1 a b c 1 g 1 1 0 0 0 0 0 0 0 999999999", "too long"),
)

var _ = It("drops the seal of a first election only if it comes back as a replica", func() {
	sealed := boot("p", nil)
	Expect(sealed.seal(1, voters[0]).Sealed).To(BeTrue())

	primary, replica := boot("p2", sealed.disk), boot("p3", sealed.disk)
	replica.status.Upstream = member("x").Addr
	primary.pass(lease)
	replica.pass(lease)
	Expect(primary.Guarded()).To(BeTrue())
	Expect(replica.CheckUpstream("")).To(Succeed())
})

var _ = Describe("A primary with the directive unset", func() {
	var p, stranger *node
	call := func() error {
		_, err := p.AdmitSync(p.now, 1, stranger.Greeting(), member("x").Addr)
		return err
	}

	BeforeEach(func() {
		p, stranger = boot("p", nil), boot("x", nil)
		p.Configure(p.now, guard.Config{})
		stranger.appoint(record(1, "x"))
	})

	It("goes on serving its own data when a node of a protected group calls, and sends it no snapshot", func() {
		Expect(call()).To(MatchError(ContainSubstring("a protected group that this node is not in")))
		Expect(p.Admit(p.now, true)).To(Equal(guard.Run))
	})

	It("is fenced, if it is empty, for as long as that node calls", func() {
		p.status.Empty = true
		for range 10 {
			Expect(call()).To(HaveOccurred())
			p.pass(time.Second)
			Expect(p.Admit(p.now, true)).To(Equal(guard.ReadOnly))
		}
		Expect(p.disk).To(BeNil())
		p.pass(3 * time.Second)
		Expect(p.Admit(p.now, true)).To(Equal(guard.Run))
	})

	It("refuses no command when the election that was to protect it never ends", func() {
		p.ask(guard.VerbSeal, guard.Request{From: voters[0], Group: "g", Epoch: 1, Founded: 1, PrimaryOnly: true})
		Expect(p.Admit(p.now, true)).To(Equal(guard.Hold))
		p.pass(3 * time.Second)
		Expect(p.Admit(p.now, true)).To(Equal(guard.Run))
		Expect(p.dismissed).To(BeFalse())
	})
})

var _ = Describe("A seal", func() {
	var p *node
	unseal := func(epoch uint64, by guard.Voter) guard.Report {
		return p.ask(guard.VerbUnseal, guard.Request{From: by, Group: "g", Epoch: epoch})
	}

	BeforeEach(func() {
		p = boot("p", nil)
		p.appoint(record(1, "p"))
		p.seal(2, voters[0])
	})

	It("is lifted by its own election only, and does not come back when it is repeated", func() {
		Expect(unseal(2, voters[1]).Sealed).To(BeTrue())
		Expect(unseal(2, voters[0]).Sealed).To(BeFalse())
		Expect(p.seal(2, voters[0]).Sealed).To(BeFalse())
	})

	It("stays if an earlier election may have relied on it", func() {
		p.seal(3, voters[1])
		Expect(unseal(3, voters[1]).Sealed).To(BeTrue())
	})
})

var _ = It("reads the messages of the first release, which end earlier", func() {
	var req guard.Request
	Expect(guard.Decode(strings.Split("1,a,A,h,1,g,3,1,0,0,0,0,1,7,500,0,0,,0", ","), &req)).To(Succeed())
	Expect(req).To(HaveField("Token", BeEquivalentTo(7)))

	var r guard.Report
	Expect(guard.Decode(strings.Split("1,,run,id,0,3,100,g,3,1,3,60,0,0,,0,1,0,0,2,3,0,9", ","), &r)).To(Succeed())
	Expect(r).To(And(HaveField("Token", BeEquivalentTo(9)), HaveField("Extended", BeFalse())))
})

var _ = It("refuses a state file of a later version", func() {
	_, err := guard.New(0, &node{}, "p", guard.Config{}, guard.State{Version: guard.StateVersion + 1})
	Expect(err).To(MatchError(ContainSubstring("version 2")))
})

func FuzzCommand(f *testing.F) {
	for _, verb := range []string{guard.VerbBeat, guard.VerbSeal, guard.VerbAppoint, guard.VerbFollow, guard.VerbForget} {
		req := guard.Request{From: voters[0], Group: "g", Epoch: 1, Record: record(1, "p", "x"), Addr: member("x").Addr}
		f.Add(strings.Join(guard.Encode(&req, verb), ","))
	}
	f.Fuzz(func(t *testing.T, line string) {
		RegisterTestingT(t)
		n := boot("p", nil)
		n.seal(1, voters[0])
		_, _ = n.AdmitSync(n.now, 1, line, member("x").Addr)
		_, _ = n.AcceptSync(n.now, line, "id", 0)
		if words, err := n.Command(n.now, strings.Split(line, ",")); err == nil {
			Expect(guard.Decode(words, new(guard.Report))).To(Succeed())
		}
		n.pass(lease)
	})
}
