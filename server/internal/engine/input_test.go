package engine

import (
	"bytes"
	"slices"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/rs/zerolog"

	"picket/internal/bulk"
	"picket/internal/config"
	"picket/internal/guard"
	"picket/internal/resp"
	"picket/server/internal/transport"
)

// noConn is the connection of a session that a spec feeds by hand.
type noConn struct{}

func (noConn) Wake()  {}
func (noConn) Drop()  {}
func (noConn) Yield() {}

// unplugged returns a running node that has no ports, files or cron.
func unplugged() *Engine {
	GinkgoHelper()
	cfg, err := config.LoadServer([]string{"--save", "", "--enable-debug-command", "yes"})
	Expect(err).NotTo(HaveOccurred())
	e := newEngine(cfg, zerolog.Nop())
	Expect(e.openCommands()).To(Succeed())
	Expect(e.openAuth()).To(Succeed())
	Expect(e.openParts(guard.State{})).To(Succeed())
	DeferCleanup(func() { e.stop(); e.goroutines.Wait(); e.keys.FlushAll() })
	e.loading = false
	e.repl.Start()
	return e
}

func connect(e *Engine) *session {
	s := e.newSession(noConn{}, transport.Peer{Local: true}, fromClient)
	s.Out.Borrows = true
	return s
}

// pieces notes where the bytes lie that are written to it.
type pieces [][]byte

func (p *pieces) Write(piece []byte) (int, error) {
	*p = append(*p, piece)
	return len(piece), nil
}

var _ = Describe("A large value", func() {
	var e *Engine
	var s *session
	value := strings.Repeat("v", 3<<20)
	// send feeds a request as TLS would.
	send := func(args ...string) {
		for piece := range slices.Chunk(resp.AppendCommand(nil, args...), 16<<10) {
			new(worker).Feed(s, piece, len(piece))
		}
	}
	place := func(key string) *bulk.Buffer { return e.keys.DB(0).Buffer([]byte(key)) }
	BeforeEach(func() {
		e = unplugged()
		s = connect(e)
	})

	DescribeTable("is kept, logged and sent where it arrived", func(options ...string) {
		var stream pieces
		e.journal.Tap = &stream
		send(append([]string{"SET", "k", value}, options...)...)
		Expect(slices.ContainsFunc(stream, place("k").Lends)).To(BeTrue())
		Expect(e.journal.Offset()).To(BeEquivalentTo(len(bytes.Join(stream, nil))))
		Expect(place("k").Shared()).To(BeFalse())

		send("GET", "k")
		Expect(s.Pending()).To(BeNumerically(">", len(value)))
		chunk, _ := s.Take()
		Expect(string(chunk.Text)).To(Equal("+OK\r\n$3145728\r\n\r\n"))
		Expect(chunk.Loans[0].From).To(BeIdenticalTo(place("k")))
		s.Sent(chunk)
		Expect(s.Pending()).To(BeZero())
		Expect(place("k").Shared()).To(BeFalse())
	}, Entry("by a command that is logged as it came"), Entry("by one that is rewritten", "EX", "100"))

	It("is not held by a reply that is muted, nor by one that shows little of it", func() {
		send("SET", "k", value)
		send("GETRANGE", "k", "0", "100000")
		send("CLIENT", "REPLY", "SKIP")
		send("GET", "k")
		Expect(place("k").Shared()).To(BeFalse())
	})

	It("gives its place up when no key has it any more", func() {
		send("SET", "k", value)
		buffer := place("k").Hold()
		send("COPY", "k", "copy")
		send("RENAME", "k", "moved")
		send("DEL", "copy")
		Expect(place("moved") == buffer && buffer.Shared()).To(BeTrue())
		send("SET", "moved", "small")
		Expect(buffer.Shared()).To(BeFalse())
	})
})
