package link_test

import (
	"bufio"
	"context"
	"io"
	"net"
	"runtime"
	"strings"
	"sync"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	_ "picket/internal/testkit" // for its patience
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/link"
	"picket/sentinel/internal/names"
)

func TestLink(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "link")
}

// heard keeps the first few of each thing that a link reports.
type heard struct {
	ups     chan *link.Conn
	downs   chan string
	closed  chan bool
	hellos  chan string
	replies chan []core.Value
}

func offer[T any](c chan T, v T) {
	select {
	case c <- v:
	default:
	}
}

func (h heard) Up(conn *link.Conn)                           { offer(h.ups, conn) }
func (h heard) Down(cause string, closed bool)               { offer(h.closed, closed); offer(h.downs, cause) }
func (h heard) Reply(_ core.RequestID, replies []core.Value) { offer(h.replies, replies) }
func (h heard) Hello(payload string)                         { offer(h.hellos, payload) }
func (heard) Deaf(string)                                    {}

func (h heard) up() (conn *link.Conn) {
	GinkgoHelper()
	Eventually(h.ups).Should(Receive(&conn))
	return conn
}

// answers maps a command to what a fake instance does about it. It says +OK to the rest.
type answers map[string]func(net.Conn)

func say(text string) func(net.Conn) { return func(c net.Conn) { _, _ = io.WriteString(c, text) } }

func sayAndClose(text string) func(net.Conn) { return func(c net.Conn) { say(text)(c); _ = c.Close() } }

func (a answers) serve(conn net.Conn) {
	defer conn.Close()
	reader := bufio.NewReader(conn)
	for {
		request, err := resp.ReadValue(reader)
		if err != nil {
			return
		}
		switch name := strings.ToUpper(request.Items[0].Text); {
		case a[name] != nil:
			a[name](conn)
		default:
			say("+OK\r\n")(conn)
		}
	}
}

func keep(a answers) heard {
	GinkgoHelper()
	return keepAs("", a.serve, func(c net.Conn) net.Conn { return c })
}

// keepAs keeps a link of a group, or with "" to a sentinel. A connection that wrap hides is read as TLS is.
func keepAs(group string, serve func(net.Conn), wrap func(net.Conn) net.Conn) heard {
	GinkgoHelper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Expect(err).NotTo(HaveOccurred())
	var running sync.WaitGroup
	running.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			running.Go(func() { serve(conn) })
		}
	})
	h := heard{make(chan *link.Conn, 8), make(chan string, 8), make(chan bool, 8), make(chan string, 8), make(chan []core.Value, 8)}
	dialer := link.Dialer{Resolver: names.NewResolver(names.SystemLookup), Dial: func(ctx context.Context, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		return wrap(conn), err
	}}
	ctx, cancel := context.WithCancel(context.Background())
	spec := core.Link{Group: group, Addr: core.Addr{Host: "127.0.0.1", Port: listener.Addr().(*net.TCPAddr).Port}}
	dialer.Keep(ctx, spec, link.Access{}, h)
	DeferCleanup(func() { cancel(); dialer.Close(); _ = listener.Close(); running.Wait() })
	return h
}

func send(conn *link.Conn, r core.Request) {
	conn.Send(r)
	conn.Flush()
}

func request(commands ...string) (r core.Request) {
	for _, command := range commands {
		r.Commands = append(r.Commands, []string{command})
	}
	return r
}

var _ = Describe("A link", func() {
	It("hands over each reply of a pipeline, errors included", func() {
		h := keep(answers{"A": say("-READONLY no\r\n"), "B": say("*3\r\n:1\r\n$-1\r\n$2\r\nhi\r\n")})
		send(h.up(), request("A", "B", "C"))
		Eventually(h.replies).Should(Receive(Equal([]core.Value{
			{Kind: core.Error, Text: "READONLY no"},
			{Kind: core.Array, Elems: []core.Value{{Kind: core.Integer, Int: 1}, {Kind: core.Null}, {Kind: core.Bulk, Text: "hi"}}},
			{Kind: core.Status, Text: "OK"},
		})))
		Expect(h.downs).To(BeEmpty())
	})

	It("redials after a break, and never sends an old request on the new connection", func() {
		received := make(chan bool, 8)
		h := keep(answers{"SLAVEOF": func(c net.Conn) { received <- true; _ = c.Close() }})
		old := h.up()
		send(old, request("SLAVEOF"))
		current := h.up()
		send(old, request("SLAVEOF"))
		send(current, request("PING"))
		Eventually(h.replies).Should(Receive())
		Expect(received).To(HaveLen(1))
	})

	It("never blocks its caller on a frozen instance, and bounds what waits", func() {
		frozen := make(chan bool)
		h := keep(answers{"INFO": func(c net.Conn) { close(frozen); _, _ = io.Copy(io.Discard, c) }})
		conn := h.up()
		send(conn, request("INFO"))
		Eventually(frozen).Should(BeClosed())
		for range 10_000 {
			send(conn, request("PING"))
		}
		Eventually(h.downs).Should(Receive(ContainSubstring("too many requests")))
	})

	It("passes on why an instance turns it away", func() {
		h := keep(answers{"CLIENT": sayAndClose("-DENIED protected mode\r\n")})
		Eventually(h.downs).Should(Receive(Equal("DENIED protected mode")))
	})

	It("survives a count that nothing backs, in the greeting", func() {
		h := keep(answers{"CLIENT": sayAndClose("*9000000000000000000\r\n")})
		Eventually(h.downs).Should(Receive(ContainSubstring("EOF")))
	})

	DescribeTable("survives a broken instance", func(command string, answer func(net.Conn), cause string) {
		h := keep(answers{command: answer})
		send(h.up(), request("INFO"))
		Eventually(h.downs).Should(Receive(ContainSubstring(cause)))
	},
		Entry("a length that nothing backs", "INFO", sayAndClose("$9000000000000000000\r\n"), "too large"),
		Entry("a count that nothing backs", "INFO", sayAndClose("*9000000000000000000\r\n"), "too large"),
		Entry("a reply that is cut short", "INFO", sayAndClose("*2\r\n$5\r\nhe"), "EOF"),
		Entry("a line without end", "INFO", say("+"+strings.Repeat("x", 17<<20)), "too large"),
		Entry("arrays within arrays", "INFO", say(strings.Repeat("*1\r\n", 100)+":1\r\n"), "too deeply"),
		Entry("a reply to no request", "INFO", say("+OK\r\n+OK\r\n"), "no request"),
		Entry("a reply without end", "INFO", say("$99999999\r\n"+strings.Repeat("x", 17<<20)), "too large"),
		Entry("another protocol", "INFO", say("HTTP/1.1 400 Bad Request\r\n"), "HTTP/1.1"),
	)
})

var _ = DescribeTableSubtree("A link's connection", func(wrap func(net.Conn) net.Conn) {
	It("puts together replies that come a byte at a time", func() {
		h := keepAs("", answers{"A": func(c net.Conn) {
			for _, b := range "*2\r\n$4\r\na\r\nb\r\n*1\r\n:-7\r\n" {
				say(string(b))(c)
				runtime.Gosched()
			}
		}}.serve, wrap)
		send(h.up(), request("A", "B"))
		Eventually(h.replies).Should(Receive(Equal([]core.Value{
			{Kind: core.Array, Elems: []core.Value{{Kind: core.Bulk, Text: "a\r\nb"}, {Kind: core.Array, Elems: []core.Value{{Kind: core.Integer, Int: -7}}}}},
			{Kind: core.Status, Text: "OK"},
		})))
	})

	It("sends, whole and in order, more than the socket takes at once", func() {
		h := keepAs("", func(c net.Conn) {
			defer c.Close()
			reader := bufio.NewReader(c)
			for r, err := resp.ReadValue(reader); err == nil; r, err = resp.ReadValue(reader) {
				_, _ = c.Write(resp.AppendBulk(nil, r.Items[len(r.Items)-1].Text))
			}
		}, wrap)
		conn := h.up()
		texts := []string{strings.Repeat("0123456", 1<<20), "short", strings.Repeat("abc", 1<<20)}
		for _, text := range texts {
			send(conn, core.Request{Commands: [][]string{{"ECHO", text}}})
		}
		for _, text := range texts {
			var replies []core.Value
			Eventually(h.replies).Should(Receive(&replies))
			Expect(replies[0].Text).To(Equal(text))
		}
	})

	It("passes on hellos, and subscribes again after a break", func() {
		message := resp.AppendCommand(nil, "message", core.HelloChannel, "hi")
		h := keepAs("g", answers{"SUBSCRIBE": sayAndClose("*3\r\n$9\r\nsubscribe\r\n$1\r\nx\r\n:1\r\n" + string(message))}.serve, wrap)
		Eventually(h.hellos).Should(Receive(Equal("hi")))
		Eventually(h.hellos).Should(Receive(Equal("hi")))
		Expect(h.downs).To(BeEmpty())
	})

	It("takes a close without a word for a closed port, and neither an error nor a break", func() {
		Eventually(keepAs("", func(c net.Conn) { _ = c.Close() }, wrap).closed).Should(Receive(BeTrue()))

		var closed bool
		Eventually(keepAs("", sayAndClose("-ERR max number of clients reached\r\n"), wrap).closed).Should(Receive(&closed))
		Expect(closed).To(BeFalse())

		h := keepAs("", answers{"A": sayAndClose("")}.serve, wrap)
		send(h.up(), request("A"))
		Eventually(h.closed).Should(Receive(&closed))
		Expect(closed).To(BeFalse())
	})
},
	Entry("over plain TCP", func(c net.Conn) net.Conn { return c }),
	Entry("with goroutines of its own", func(c net.Conn) net.Conn { return struct{ net.Conn }{c} }),
)
