package servertest

import (
	"bufio"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
)

// Play sends each line of a transcript, and checks the reply where a line has one:
//
//	SADD s a
//	SMEMBERS s  => ["a"]
func (n *Node) Play(transcript string) {
	GinkgoHelper()
	for line := range strings.Lines(strings.TrimSpace(transcript)) {
		request, want, checked := strings.Cut(strings.TrimSpace(line), " => ")
		if reply := n.Ask(request); checked {
			Expect(reply).To(Equal(want), request)
		} else {
			Expect(reply).NotTo(HavePrefix("-"), request)
		}
	}
}

// endMark is published to learn that all that came before it has arrived.
const endMark = "servertest:end"

// Events turns keyspace notifications on, and returns a function that gives
// those of database 0 since its last call, each as "event key".
func (n *Node) Events() func() []string {
	GinkgoHelper()
	const prefix = "__keyevent@0__:"
	n.Play("CONFIG SET notify-keyspace-events EA")
	subscriber, publisher := n.Dial(), n.Dial()
	subscriber.Do("PSUBSCRIBE", prefix+"*")
	return func() (events []string) {
		GinkgoHelper()
		publisher.Do("PUBLISH", prefix+endMark, "")
		for {
			message := subscriber.Receive().Texts()
			event, key := strings.TrimPrefix(message[2], prefix), message[3]
			if event == endMark {
				return events
			}
			events = append(events, event+" "+key)
		}
	}
}

// Effects attaches as a replica, and returns a function that gives the commands
// replicated since its last call, other than SELECT and pings.
func (n *Node) Effects() func() []string {
	GinkgoHelper()
	n.Play("CONFIG SET repl-diskless-sync-delay 0")
	conn, err := net.Dial("tcp", n.Addr)
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(conn.Close)
	_, err = io.WriteString(conn, "SYNC\r\n")
	Expect(err).NotTo(HaveOccurred())
	stream, publisher := bufio.NewReader(conn), n.Dial()
	Expect(conn.SetDeadline(time.Now().Add(testkit.Patience))).To(Succeed())
	skipSnapshot(stream)

	return func() (effects []string) {
		GinkgoHelper()
		publisher.Do("PUBLISH", endMark, "")
		Expect(conn.SetDeadline(time.Now().Add(testkit.Patience))).To(Succeed())
		for {
			effect, err := resp.ReadValue(stream)
			Expect(err).NotTo(HaveOccurred())
			switch args := effect.Texts(); {
			case slices.Contains(args, endMark):
				return effects
			case !slices.Contains([]string{"SELECT", "PING", "REPLCONF"}, strings.ToUpper(args[0])):
				effects = append(effects, strings.Join(args, " "))
			}
		}
	}
}

func skipSnapshot(stream *bufio.Reader) {
	GinkgoHelper()
	_, err := stream.ReadString('$')
	Expect(err).NotTo(HaveOccurred())
	header, err := stream.ReadString('\n')
	Expect(err).NotTo(HaveOccurred())
	size, err := strconv.Atoi(strings.TrimSpace(header))
	Expect(err).NotTo(HaveOccurred())
	Expect(stream.Discard(size)).To(Equal(size))
}
