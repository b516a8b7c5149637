package procgroup_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

const parentRole = "be-a-parent"

// TestMain lets the test binary play a parent that a spec can kill.
func TestMain(m *testing.M) {
	if len(os.Args) == 4 && os.Args[1] == parentRole {
		// The shell stays between the group and the server, as a wrapper script would.
		wrapped := procgroup.Command("/bin/sh", "-c", `"$0" "$1"; exit`, os.Args[2])
		g, err := procgroup.Start(context.Background(), procgroup.Options{Nodes: wrapped.Times(1), Dir: os.Args[3]})
		if err != nil {
			panic(err)
		}
		g.Nodes()[0].Freeze()
		fmt.Println(g.Nodes()[0].Addr)
		time.Sleep(testkit.Patience)
		return
	}
	m.Run()
}

func TestProcgroup(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "procgroup")
}

var _ = Describe("A group", func() {
	ctx := context.Background()

	It("fails over behind its proxies when the primary is isolated, and settles once healed", func() {
		g := grouptest.Start(procgroup.Options{
			Nodes: grouptest.RedisServer().Times(2), Sentinels: grouptest.RedisSentinel().Times(1), Cuttable: true,
		})
		old := g.Nodes()[0]
		g.Isolate(old)
		Expect(grouptest.AwaitFailover(g, old)).To(BeIdenticalTo(g.Nodes()[1]))
		Eventually(func() []procgroup.Event { return g.Events("+switch-master") }).Should(HaveLen(1))
		Expect(g.Settled(ctx)).To(MatchError(ContainSubstring("node1 does not follow node2")))

		g.Heal()
		Expect(old.Do(ctx, "REPLICAOF", "127.0.0.1", g.Nodes()[1].Port()).Err()).To(Succeed())
		Expect(grouptest.Settle(g)).To(BeIdenticalTo(g.Nodes()[1]))
	})

	It("keeps a node's data through a restart, and not through a wipe", func() {
		g := grouptest.Start(procgroup.Options{Nodes: grouptest.RedisServer().Times(1)})
		node := g.Nodes()[0]
		Expect(node.Do(ctx, "SET", "k", "v").Err()).To(Succeed())
		Expect(node.Do(ctx, "SAVE").Err()).To(Succeed())
		Expect(node.Restart(ctx)).To(Succeed())
		Eventually(func() (int, error) { return node.Do(ctx, "DBSIZE").Int() }).Should(Equal(1))
		Expect(node.Wipe(ctx)).To(Succeed())
		Expect(node.Start(ctx)).To(Succeed())
		Expect(node.Do(ctx, "DBSIZE").Int()).To(BeZero())

		g.Close()
		Expect(node.Running()).To(BeFalse())
		Expect(g.Options().Dir).NotTo(BeADirectory())
	})

	It("leaves no process behind when its parent is killed", func() {
		parent := testkit.Run(os.Args[0], parentRole, testkit.Peer("redis-server"), GinkgoT().TempDir())
		Eventually(parent.Out).Should(gbytes.Say(`127.0.0.1:\d+\n`))
		dial := func() error {
			conn, err := net.Dial("tcp", strings.TrimSpace(string(parent.Out.Contents())))
			if err == nil {
				_ = conn.Close()
			}
			return err
		}
		Expect(dial()).To(Succeed())
		parent.Kill()
		Eventually(dial).Should(MatchError(ContainSubstring("refused")))
	})

	It("says which port is taken", func() {
		port := testkit.FreePort()
		_, err := procgroup.Start(ctx, procgroup.Options{Nodes: procgroup.Command("true").Times(1), Ports: map[string]int{"node1": port}})
		Expect(err).To(MatchError(procgroup.ErrPortTaken))
		Expect(err).To(MatchError(ContainSubstring(strconv.Itoa(port))))
	})

	It("shows the output of a program that ends at its start", func() {
		_, err := procgroup.Start(ctx, procgroup.Options{Nodes: procgroup.Command("/bin/sh", "-c", "echo no good; exit 3").Times(1)})
		Expect(err).To(MatchError(And(ContainSubstring("exit status 3"), ContainSubstring("no good"))))
	})

	Describe("with a cut link", func() {
		const quiet = 100 * time.Millisecond
		var (
			g     *procgroup.Group
			node  *procgroup.Process
			place *procgroup.Client
		)
		dial := func() (*testkit.Client, net.Conn) {
			conn, err := place.Dial(ctx, "tcp", node.Addr)
			Expect(err).NotTo(HaveOccurred())
			return testkit.NewClient(conn), conn
		}
		keys := func() (int, error) { return node.Do(ctx, "DBSIZE").Int() }
		BeforeEach(func() {
			g = grouptest.Start(procgroup.Options{Nodes: grouptest.RedisServer().Times(1), Cuttable: true})
			node = g.Nodes()[0]
			var err error
			place, err = g.NewClient()
			Expect(err).NotTo(HaveOccurred())
		})

		It("holds one direction in silence, and delivers it on healing", func() {
			c, _ := dial()
			Expect(c.Ask("PING")).To(ContainSubstring("PONG"))
			g.Cut(node, place)
			c.Tell("SET k v")
			Eventually(keys).Should(Equal(1))
			_, err := c.TryReceive(quiet)
			Expect(err).To(MatchError(os.ErrDeadlineExceeded))
			g.Heal()
			Expect(c.Next()).To(ContainSubstring("OK"))
		})

		It("hides the death of the other end", func() {
			c, _ := dial()
			Expect(c.Ask("PING")).To(ContainSubstring("PONG"))
			g.Isolate(place)
			node.Kill()
			_, err := c.TryReceive(quiet)
			Expect(err).To(MatchError(os.ErrDeadlineExceeded))
			g.Heal()
			Expect(c.Closed()).To(BeTrue())
		})

		It("completes a connection on healing only if its caller still waits", func() {
			g.Isolate(place)
			impatient, conn := dial()
			impatient.Tell("SET dropped v")
			Expect(conn.Close()).To(Succeed())
			patient, _ := dial()
			patient.Tell("SET kept v")
			Consistently(keys, quiet).Should(BeZero())
			g.Heal()
			Expect(patient.Next()).To(ContainSubstring("OK"))
			Expect(node.Do(ctx, "KEYS", "*").StringSlice()).To(ConsistOf("kept"))
		})
	})
})
