package family_test

import (
	"strconv"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

func TestFamilies(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "strings, keys, lists and streams")
}

const wrongType = "-WRONGTYPE Operation against a key holding the wrong kind of value"

// play runs a transcript with a "command => reply" on each line. A line without a reply only has to succeed.
func play(c *testkit.Client, transcript string) {
	GinkgoHelper()
	for line := range strings.Lines(strings.TrimSpace(transcript)) {
		request, want, checked := strings.Cut(line, "=>")
		request = strings.TrimSpace(request)
		if got := c.Ask(request); checked {
			Expect(got).To(Equal(strings.TrimSpace(want)), request)
		} else {
			Expect(got).NotTo(HavePrefix("-"), request)
		}
	}
}

// blocked sends a command on a new connection, and returns that once the node has blocked it.
func blocked(n *servertest.Node, line string) *testkit.Client {
	GinkgoHelper()
	before, _ := strconv.Atoi(n.Info("blocked_clients"))
	c := n.Dial()
	c.Tell(line)
	Eventually(n.Info, testkit.Patience).WithArguments("blocked_clients").Should(Equal(strconv.Itoa(before + 1)))
	return c
}

// eventsOf plays a transcript on a new node and returns the keyspace events, as "event:key".
func eventsOf(transcript string) string {
	GinkgoHelper()
	n := servertest.Start("--notify-keyspace-events", "EA")
	listener := n.Dial()
	listener.Ask("PSUBSCRIBE *")
	play(n.Client, transcript)
	listener.Tell("PING")
	var events []string
	for m := listener.Receive().Texts(); m[0] != "pong"; m = listener.Receive().Texts() {
		_, event, _ := strings.Cut(m[2], ":")
		events = append(events, event+":"+m[3])
	}
	return strings.Join(events, " ")
}

// replicaOf starts a replica and waits until it follows n.
func replicaOf(n *servertest.Node, args ...string) *servertest.Node {
	GinkgoHelper()
	replica := servertest.Start(append(args, "--replicaof", "127.0.0.1", strconv.Itoa(n.Port))...)
	Eventually(replica.Info, testkit.Patience).WithArguments("master_link_status").Should(Equal("up"))
	return replica
}

func startPrimary(args ...string) *servertest.Node {
	GinkgoHelper()
	return servertest.Start(append(args, "--repl-diskless-sync-delay", "0")...)
}
