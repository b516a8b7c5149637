package gate_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/bulk"
	"picket/internal/gate"
	"picket/internal/journal"
	"picket/internal/resp"
)

func TestGate(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "Gate")
}

type client struct {
	gate.Outbox
	fate string
}

func (c *client) Released()        {}
func (c *client) Failed(string)    {}
func (c *client) Drop()            { c.fate = "dropped" }
func (c *client) CloseAfterReply() { c.fate = "closed" }

var _ = Describe("A gate", func() {
	var g *gate.Gate
	var c *client
	connect := func() *client {
		c := &client{}
		c.Owner = c
		return c
	}
	at := func(offset int64) journal.Point { return journal.Point{Offset: offset, Mark: 1} }
	reply := func(c *client, text string, kind gate.Kind, need journal.Point) {
		g.Writer(&c.Outbox).Simple(text)
		g.Finish(&c.Outbox, kind, need)
	}
	sent := func(c *client) string { return strings.Join(strings.Fields(string(g.Take(&c.Outbox))), " ") }
	failAll := func() { g.Fail(func(gate.Hold, bool) string { return "LOST" }) }
	BeforeEach(func() {
		g, c = gate.New(), connect()
		g.SetConfirmed(100)
	})

	It("lets each reply out at its own point, and keeps a client's replies in order", func() {
		other := connect()
		reply(c, "old", gate.Read, at(100))
		reply(c, "first", gate.Write, at(101))
		reply(c, "free", gate.Free, at(900))
		reply(c, "second", gate.Write, at(102))
		reply(other, "old", gate.Read, at(50))
		Expect([]string{sent(c), sent(other)}).To(HaveEach("+old"))
		g.SetConfirmed(101)
		Expect(sent(c)).To(Equal("+first +free"))
		g.SetConfirmed(102)
		Expect(sent(c)).To(Equal("+second"))
	})

	It("has a write wait for both the replicas and the AOF, and a sign of life for the AOF alone", func() {
		sentinel := connect()
		g.SetStored(0)
		reply(c, "OK", gate.Write, at(101))
		reply(sentinel, "PONG", gate.SignOfLife, at(101))
		Expect(sent(sentinel)).To(BeEmpty())
		g.SetStored(1)
		Expect([]string{sent(c), sent(sentinel)}).To(Equal([]string{"", "+PONG"}))
	})

	It("fails only the replies that wait, and leaves one that is being written", func() {
		reply(c, "OK", gate.Write, at(101))
		reply(c, "PONG", gate.Free, at(101))
		c.Out.Simple("open")
		failAll()
		Expect(sent(c)).To(Equal("-LOST +PONG"))
		Expect(string(c.Out.Buf[c.Unfinished():])).To(Equal("+open\r\n"))
	})

	It("closes a client that misses a message, and drops one whose muted write fails", func() {
		muted := connect()
		reply(c, "news", gate.Message, at(101))
		g.FinishMuted(&muted.Outbox, gate.Write, at(101))
		reply(muted, "PONG", gate.Free, at(101))
		Expect(sent(muted)).To(BeEmpty())
		failAll()
		Expect([]string{sent(c), c.fate, muted.fate}).To(Equal([]string{"", "closed", "dropped"}))
	})

	It("holds a message from within a unit until that unit's end is safe", func() {
		reply(c, "news", gate.Message, journal.Unplaced)
		g.Place(at(120))
		g.SetConfirmed(119)
		Expect(sent(c)).To(BeEmpty())
		g.SetConfirmed(120)
		Expect(sent(c)).To(Equal("+news"))
	})

	It("lets reads through, and fails writes, when the AOF fails or the stream is revealed", func() {
		g.SetStored(0)
		reply(c, "OK", gate.Write, at(100))
		reply(c, "v", gate.Read, at(100))
		g.FailUnstored("UNSTORED")
		reply(c, "OK", gate.Write, at(101))
		reply(c, "w", gate.Read, at(101))
		g.Reveal(101, "UNCONFIRMED")
		Expect(sent(c)).To(Equal("-UNSTORED +v -UNCONFIRMED +w"))
	})

	It("keeps borrowed strings in their replies, and gives back those of replies that fail", func() {
		large := bulk.Copy(bytes.Repeat([]byte("x"), 2*bulk.Large))
		c.Out.Borrows = true
		for _, need := range []int64{100, 102, 101, 103} {
			g.Writer(&c.Outbox).BulkFrom(large.Bytes(), large)
			g.Finish(&c.Outbox, gate.Read, at(need))
		}
		take := func() string {
			text, loans := g.TakeWithLoans(&c.Outbox)
			defer loans.Release()
			return strings.ReplaceAll(string(bytes.Join(slices.Collect(loans.Pieces(text, 0)), nil)), "$65536\r\n"+string(large.Bytes())+"\r\n", "large ")
		}
		g.Fail(func(h gate.Hold, _ bool) string { return map[int64]string{102: "LOST"}[h.Need.Offset] })
		Expect(take()).To(Equal("large -LOST\r\n"))
		g.SetConfirmed(103)
		Expect(take()).To(Equal("large large "))
		Expect(large.Shared()).To(BeFalse())
	})

	Context("with tasks", func() {
		var first, second *gate.Task
		element := func() *gate.Task {
			from := len(c.Out.Buf)
			c.Out.OK()
			return g.Await(&c.Outbox, resp.Mark(from))
		}
		BeforeEach(func() {
			g.Writer(&c.Outbox).Array(2)
			first, second = element(), element()
			g.Finish(&c.Outbox, gate.Write, at(101))
			reply(c, "next", gate.Free, at(101))
		})

		It("waits for all of a reply's, and replaces the element of each that fails", func() {
			g.SetConfirmed(101)
			g.Done(first, "FULL disk")
			Expect(sent(c)).To(BeEmpty())
			g.Done(second, "AGAIN")
			Expect(sent(c)).To(Equal("*2 -FULL disk -AGAIN +next"))
		})

		It("does not change a reply that has failed as a whole", func() {
			failAll()
			g.Done(second, "FULL")
			g.Done(first, "")
			Expect(sent(c)).To(Equal("-LOST +next"))
		})
	})
})
