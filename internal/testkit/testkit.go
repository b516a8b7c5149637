// Package testkit is what specs share: ports, processes and a raw client.
// Call its functions inside a Ginkgo node; what they start is stopped when that node's scope ends.
package testkit

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"

	"picket/internal/freeport"
	"picket/internal/launch"
	"picket/internal/respconn"
)

// Patience bounds every wait. It is long because a loaded machine is no failure.
const Patience = 30 * time.Second

func init() {
	SetDefaultEventuallyTimeout(Patience)
	SetDefaultEventuallyPollingInterval(10 * time.Millisecond)
}

// Soak reports whether the long runs of `make soak` are wanted.
func Soak() bool { return os.Getenv("PICKET_SOAK") != "" }

// Seed is for specs that draw at random. It is $TEST_SEED, or else fixed, so that a run
// judges the code and not its luck. A soak explores with Ginkgo's seed.
func Seed() uint64 {
	if seed, err := strconv.ParseUint(os.Getenv("TEST_SEED"), 10, 64); err == nil {
		return seed
	}
	if Soak() {
		return uint64(GinkgoRandomSeed())
	}
	return 1
}

// Peer returns the path of another project's program. Without it the spec is skipped, or fails in CI.
func Peer(name string) string {
	GinkgoHelper()
	path, err := exec.LookPath(name)
	if err != nil {
		Unavailable(name)
	}
	return path
}

// Unavailable skips a spec for want of something on this machine, or fails it in CI.
func Unavailable(what string) {
	GinkgoHelper()
	if os.Getenv("CI") == "true" {
		Fail(what + " is required when CI=true")
	}
	Skip(what + " is not available")
}

// FreePort reserves a loopback port.
func FreePort() int {
	GinkgoHelper()
	port, release, err := freeport.Reserve()
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(release)
	return port
}

// Root returns the top folder of the checkout.
func Root() string {
	GinkgoHelper()
	root, err := moduleRoot()
	Expect(err).NotTo(HaveOccurred())
	return root
}

var moduleRoot = sync.OnceValues(func() (string, error) {
	out, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "picket").Output()
	return strings.TrimSpace(string(out)), err
})

var build sync.Once

// Binary returns the picket program: $TEST_PICKET_BINARY, or bin/picket, brought up to date.
func Binary() string {
	GinkgoHelper()
	if path := os.Getenv("TEST_PICKET_BINARY"); path != "" {
		return path
	}
	path := filepath.Join(Root(), "bin", "picket")
	build.Do(func() { runIn(Root(), "go", "build", "-trimpath", "-o", path, "./cmd/picket") })
	return path
}

// Run starts a program, which ends with the spec, as do its children. Its output is in the session, and is shown if the spec fails.
func Run(program string, args ...string) *gexec.Session {
	GinkgoHelper()
	var session *gexec.Session
	cmd := exec.Command(program, args...)
	process, err := launch.StartBy(cmd, func() (err error) {
		session, err = gexec.Start(cmd, GinkgoWriter, GinkgoWriter)
		return err
	}, func() { <-session.Exited })
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(func() {
		process.Signal(syscall.SIGKILL)
		Eventually(process.Done()).Should(BeClosed())
	})
	return session
}

// Node is a data node in a process of its own.
type Node struct {
	*gexec.Session
	Port      int
	Addr, Dir string
	program   []string
}

// StartRedis starts Debian's redis-server on a free port, in a new folder, without save rules.
func StartRedis(args ...string) *Node {
	GinkgoHelper()
	return startNode([]string{Peer("redis-server")}, args)
}

// StartPicket is StartRedis for `picket server`.
func StartPicket(args ...string) *Node {
	GinkgoHelper()
	return startNode([]string{Binary(), "server"}, args)
}

func startNode(program, args []string) *Node {
	GinkgoHelper()
	n := &Node{Port: FreePort(), Dir: GinkgoT().TempDir(), program: program}
	n.Addr = "127.0.0.1:" + strconv.Itoa(n.Port)
	n.Start(args...)
	return n
}

// NodeArgs are the directives that every data node in a spec starts with.
func NodeArgs(port int, dir string) []string { return launch.NodeArgs(port, dir) }

// Start runs the node, on its port and in its folder, and waits until it has loaded its data.
func (n *Node) Start(args ...string) {
	GinkgoHelper()
	n.Session = Run(n.program[0], slices.Concat(n.program[1:], NodeArgs(n.Port, n.Dir), args)...)
	Eventually(func() error {
		if n.ExitCode() >= 0 {
			return StopTrying("the node exited: " + string(n.Output().Contents()))
		}
		return respconn.Probe(n.Addr)
	}).Should(Succeed())
}

// Output returns what the node has printed so far.
func (n *Node) Output() *gbytes.Buffer {
	return gbytes.BufferWithBytes(append(n.Out.Contents(), n.Err.Contents()...))
}

// Dial opens a client.
func (n *Node) Dial() *Client {
	GinkgoHelper()
	return Dial(n.Addr)
}
