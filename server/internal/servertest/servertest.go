// Package servertest runs a data node inside a spec's own process.
package servertest

import (
	"context"
	"strconv"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/rs/zerolog"

	"picket/internal/testkit"
	"picket/server"
)

// Node is a running data node, and a client of it.
type Node struct {
	*testkit.Client
	Port      int
	Addr, Dir string
	// Log is what the node has logged, as JSON.
	Log *gbytes.Buffer

	server *server.Server
	cancel context.CancelFunc
	done   chan error
}

// Start runs a node on a free port, in a new folder, without save rules. args are further --directive value pairs.
func Start(args ...string) *Node {
	GinkgoHelper()
	n := &Node{Port: testkit.FreePort(), Dir: GinkgoT().TempDir(), Log: gbytes.NewBuffer()}
	n.Addr = "127.0.0.1:" + strconv.Itoa(n.Port)
	n.Start(args...)
	return n
}

// Start runs a stopped node again, on its port and in its folder.
func (n *Node) Start(args ...string) {
	GinkgoHelper()
	cfg, err := server.LoadConfig(append(testkit.NodeArgs(n.Port, n.Dir), args...)...)
	Expect(err).NotTo(HaveOccurred())
	log := zerolog.New(zerolog.MultiLevelWriter(GinkgoWriter, n.Log)).With().Int("port", n.Port).Logger()
	node, err := server.New(cfg, log)
	Expect(err).NotTo(HaveOccurred())
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	n.server, n.cancel, n.done = node, cancel, done
	go func() { done <- node.Run(ctx) }()
	DeferCleanup(node.Close)
	select {
	case <-node.Ready():
	case err := <-done:
		Expect(err).NotTo(HaveOccurred())
	}
	n.Client = n.Dial()
}

// Dial opens another client.
func (n *Node) Dial() *testkit.Client {
	GinkgoHelper()
	return testkit.Dial(n.Addr)
}

// Kill stops the node without a final snapshot.
func (n *Node) Kill() {
	GinkgoHelper()
	Expect(n.server.Close()).To(Succeed())
}

// Stop shuts the node down as SIGTERM does, and waits for it.
func (n *Node) Stop() {
	GinkgoHelper()
	n.cancel()
	n.Wait()
}

// Wait waits until the node has stopped.
func (n *Node) Wait() {
	GinkgoHelper()
	Eventually(n.done).Should(Receive(BeNil()))
}
