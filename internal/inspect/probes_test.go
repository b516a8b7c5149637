package inspect

import (
	"bufio"
	"context"
	"io"
	"net"
	"strings"
	"time"

	"github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/resp"
	"picket/internal/testkit"
)

// liveExam is for the checks that send commands. Its timeout outlasts any stall of the machine.
func liveExam(g Group) *exam {
	return &exam{Group: g, ctx: context.Background(), access: Access{Timeout: time.Minute}}
}

func surveyed(n *testkit.Node) Node { return Node{Addr: n.Addr, Healthy: true, info: Fields{}} }

var _ = ginkgo.Describe("Trying permissions, the doctor", func() {
	ginkgo.It("says when it cannot tell which user the sentinels are", func() {
		e := liveExam(Group{Primary: surveyed(testkit.StartPicket())})
		e.checkSentinelRights()
		Expect(e.findings).To(ConsistOf(finding(Warning, "no connection to .* is named as a sentinel's", "CLIENT SETNAME")))
	})

	ginkgo.It("finds a command of the failover that was renamed", func() {
		node := testkit.StartPicket("--rename-command", "slaveof", "follow")
		Expect(node.Dial().Ask("CLIENT SETNAME sentinel-1-cmd")).To(Equal("+OK"))
		e := liveExam(Group{Primary: surveyed(node)})
		e.checkSentinelRights()
		Expect(e.findings).To(ConsistOf(finding(Warning, "renamed or removed .*: SLAVEOF NO ONE", "sentinel rename-command")))
	})

	ginkgo.It("says what its own user may not check", func() {
		node := testkit.StartPicket()
		Expect(node.Dial().Ask("ACL SETUSER default -config -client|list")).To(Equal("+OK"))
		e := liveExam(Group{Primary: surveyed(node)})
		e.readSettings()
		e.checkSentinelRights()
		Expect(e.findings).To(ConsistOf(
			finding(Warning, "the settings of .* were not checked: NOPERM", "CONFIG GET"),
			finding(Warning, "permissions on .* were not checked: NOPERM", "CLIENT LIST"),
		))
	})

	ginkgo.DescribeTable("finds a primary that could not log in to its successor", func(login Fields, problem, remedy string) {
		successor := testkit.StartPicket("--requirepass", "secret")
		e := liveExam(Group{Primary: Node{Addr: "p:1", info: Fields{}}, Replicas: []Node{surveyed(successor)}})
		e.access.Node.Password = "secret"
		e.settings = map[string]Fields{"p:1": login, successor.Addr: {"requirepass": "secret"}}
		e.checkReplicationLogins()
		Expect(e.findings).To(ConsistOf(finding(Critical, problem, remedy)))
	},
		ginkgo.Entry("with another password", Fields{"masterauth": "stale"}, "masterauth of p:1 is not the requirepass", "same requirepass"),
		ginkgo.Entry("as an unknown user", Fields{"masterauth": "secret", "masteruser": "copier"}, "has no user copier", "same users"),
	)
})

// sentinelSaying stands for a sentinel, for one connection, with a fixed reply to SENTINEL.
func sentinelSaying(reply string) Sentinel {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Expect(err).NotTo(HaveOccurred())
	ginkgo.DeferCleanup(listener.Close)
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		in := bufio.NewReader(conn)
		for request, err := resp.ReadValue(in); err == nil; request, err = resp.ReadValue(in) {
			answer := "-ERR unknown command"
			if strings.EqualFold(request.Items[0].Text, "SENTINEL") {
				answer = reply
			}
			_, _ = io.WriteString(conn, answer+"\r\n")
		}
	}()
	return Sentinel{Addr: listener.Addr().String(), Alive: true, Voter: true, view: Fields{}}
}

var _ = ginkgo.DescribeTable("The doctor finds sentinels that are up, but could not lead", func(cutOff int, severity Severity) {
	e := liveExam(Group{Name: "main", Quorum: 2})
	for i := range 3 {
		reply := "+OK"
		if i < cutOff {
			reply = "-NOQUORUM 1 usable Sentinels"
		}
		e.Sentinels = append(e.Sentinels, sentinelSaying(reply))
	}
	e.checkQuorum()
	Expect(e.findings).To(And(HaveLen(cutOff), HaveEach(finding(severity, "could not lead a failover: NOQUORUM", "network between"))))
},
	ginkgo.Entry("as a warning while another could", 2, Warning),
	ginkgo.Entry("as critical when none could", 3, Critical),
)
