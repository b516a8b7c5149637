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

// blocked sends a command on a new connection, and returns that once the node has blocked it.
func blocked(n *servertest.Node, line string) *testkit.Client {
	GinkgoHelper()
	before, _ := strconv.Atoi(n.Info("blocked_clients"))
	c := n.Dial()
	c.Tell(line)
	Eventually(n.Info, testkit.Patience).WithArguments("blocked_clients").Should(Equal(strconv.Itoa(before + 1)))
	return c
}

// observed plays a transcript on a new node, and returns what one of its observers saw.
func observed(observer func(*servertest.Node) func() []string, transcript string) string {
	GinkgoHelper()
	n := servertest.Start()
	seen := observer(n)
	n.Play(transcript)
	return strings.Join(seen(), "; ")
}

func eventsOf(transcript string) string  { return observed((*servertest.Node).Events, transcript) }
func effectsOf(transcript string) string { return observed((*servertest.Node).Effects, transcript) }

// replicaAt starts a replica and waits until it follows the primary on port.
func replicaAt(port int, args ...string) *servertest.Node {
	GinkgoHelper()
	replica := servertest.Start(append(args, "--replicaof", "127.0.0.1", strconv.Itoa(port))...)
	Eventually(replica.Info, testkit.Patience).WithArguments("master_link_status").Should(Equal("up"))
	return replica
}

func startPrimary(args ...string) *servertest.Node {
	GinkgoHelper()
	return servertest.Start(append(args, "--repl-diskless-sync-delay", "0")...)
}
