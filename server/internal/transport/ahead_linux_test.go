package transport

import (
	"bytes"
	"context"
	"io"
	"net"
	"os"
	"sync"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"golang.org/x/sys/unix"

	"picket/internal/testkit"
)

// echoHost sends what a client writes to its first session, the replica, and back to the client.
// Input from the replica stops the goroutine that feeds it, until the host ends.
type echoHost struct {
	network  *Network
	sessions []*echoSession
	stuck    chan struct{}
	running  sync.WaitGroup
}

type echoSession struct {
	line Line
	out  []byte
}

func (s *echoSession) Line() *Line { return &s.line }
func (s *echoSession) Sent(Chunk)  {}
func (s *echoSession) Owes() bool  { return false }
func (*echoSession) Lingers() bool { return false }
func (s *echoSession) InputEnded() { s.line.Drop() }
func (s *echoSession) Abort()      { s.line.Drop() }

func (s *echoSession) Take() (chunk Chunk, last bool) {
	chunk.Text, s.out = s.out, nil
	return chunk, false
}

func (h *echoHost) NewFeeder() Feeder                 { return h }
func (*echoHost) Flush()                              {}
func (*echoHost) EndTurn(time.Duration) time.Duration { return 0 }
func (h *echoHost) Spawn(f func())                    { h.running.Go(f) }

func (h *echoHost) Ahead(lines []*Line) []*Line {
	if len(h.sessions) == 0 {
		return lines
	}
	return append(lines, &h.sessions[0].line)
}

func (h *echoHost) Open(conn Conn, _ Peer) (Session, string) {
	s := &echoSession{line: Line{First: len(h.sessions) == 0}}
	s.line.Attach(conn)
	h.sessions = append(h.sessions, s)
	return s, ""
}

func (h *echoHost) Feed(from Session, data []byte, _ int) {
	if from.Line().First && len(data) > 0 {
		close(h.stuck)
		<-h.network.ctx.Done()
	}
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	for _, s := range []*echoSession{h.sessions[0], from.(*echoSession)} {
		s.out = append(s.out, data...)
		s.line.Wake()
	}
}

var _ = Describe("A line that is ahead", func() {
	var h *echoHost
	BeforeEach(func() {
		ctx, stop := context.WithCancel(context.Background())
		h = &echoHost{stuck: make(chan struct{})}
		h.network = &Network{host: h, mu: new(sync.Mutex), ctx: ctx, patience: time.Hour}
		DeferCleanup(func() { stop(); h.running.Wait() })
	})
	keep := func(conn net.Conn) net.Conn {
		DeferCleanup(conn.Close)
		Expect(conn.SetDeadline(time.Now().Add(testkit.Patience))).To(Succeed())
		return conn
	}
	onLoop := func() net.Conn {
		fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK, 0)
		Expect(err).NotTo(HaveOccurred())
		h.network.place(Peer{FD: fds[0]})
		file := os.NewFile(uintptr(fds[1]), "peer")
		defer file.Close()
		conn, err := net.FileConn(file)
		Expect(err).NotTo(HaveOccurred())
		return keep(conn)
	}
	asStream := func() net.Conn {
		ours, theirs := net.Pipe()
		h.network.serveStream(theirs, Peer{})
		return keep(ours)
	}
	read := func(conn net.Conn, size int) string {
		GinkgoHelper()
		buf := make([]byte, size)
		Expect(io.ReadFull(conn, buf)).To(Equal(size))
		return string(buf)
	}

	DescribeTable("on a loop that is held up has its output written by whoever replies", func(connect func() net.Conn) {
		Expect(h.network.runLoops(2)).To(Succeed())
		replica, client := onLoop(), connect()
		Expect(io.WriteString(replica, "!")).To(Equal(1))
		Eventually(h.stuck, testkit.Patience).Should(BeClosed())
		for _, text := range []string{"one", "two"} {
			Expect(io.WriteString(client, text)).To(Equal(3))
			Expect(read(client, 3)).To(Equal(text))
			Expect(read(replica, 3)).To(Equal(text))
		}
	}, Entry("from another loop", onLoop), Entry("from a stream", asStream))

	DescribeTable("holds up no reply when its socket is full, and loses nothing", func(connect func() net.Conn) {
		h.network.patience = aheadPatience
		Expect(h.network.runLoops(2)).To(Succeed())
		replica, client := connect(), onLoop()
		var all []byte
		for i := range 200 {
			piece := make([]byte, 10_000)
			piece[i] = 1
			all = append(all, piece...)
			Expect(client.Write(piece)).To(Equal(len(piece)))
			read(client, len(piece))
		}
		Expect(bytes.Equal([]byte(read(replica, len(all))), all)).To(BeTrue())
	}, Entry("on a loop", onLoop), Entry("as a stream", asStream))

	It("as a stream is waited for", func() {
		Expect(h.network.runLoops(1)).To(Succeed())
		replica, client := asStream(), onLoop()
		Expect(io.WriteString(client, "one")).To(Equal(3))
		replied := make(chan struct{})
		go func() {
			_, _ = client.Read(make([]byte, 3))
			close(replied)
		}()
		Consistently(replied).ShouldNot(BeClosed())
		Expect(read(replica, 3)).To(Equal("one"))
		Eventually(replied, testkit.Patience).Should(BeClosed())
	})
})
