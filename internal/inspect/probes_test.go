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
	"github.com/onsi/gomega/types"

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

var _ = ginkgo.DescribeTable("The doctor weighs protected mode", func(version, bind, mode string, want ...types.GomegaMatcher) {
	node := surveyed(testkit.StartPicket())
	product, number, _ := strings.Cut(version, " ")
	node.info[product+"_version"] = number
	e := liveExam(Group{Primary: node})
	e.settings = map[string]Fields{node.Addr: {"bind": bind, "protected-mode": mode}}
	e.checkProtectedMode()
	Expect(e.findings).To(ConsistOf(want))
},
	ginkgo.Entry("on Picket with a bind directive", "picket 1", "0.0.0.0", "yes", finding(Warning, "turns away clients on other hosts", "protected-mode no")),
	ginkgo.Entry("on Picket's defaults, on one host", "picket 1", "* -::*", "yes", finding(OK, "turns away clients on other hosts", "password")),
	ginkgo.Entry("on Redis 6.2 with a bind directive", "redis 6.2.14", "0.0.0.0", "yes", finding(Warning, "Picket would turn them away", "password")),
	ginkgo.Entry("on an official image", "redis 7.4.1", "* -::*", "no", finding(OK, "official image's default", "protected-mode no in the config")),
	ginkgo.Entry("not on loopback", "picket 1", "127.0.0.1 -::1", "yes"),
	ginkgo.Entry("not where it is off", "picket 1", "0.0.0.0", "no"),
)

var _ = ginkgo.DescribeTableSubtree("An error from", func(start func(...string) *testkit.Node) {
	survey := func(addr, password string) error {
		_, err := Survey(context.Background(), Access{Sentinel: Login{Password: password}, Timeout: time.Minute}, []string{addr})
		return err
	}

	ginkgo.DescribeTable("shows no password that it repeats", func(password string) {
		node := start("--rename-command", "auth", "", "--rename-command", "hello", "")
		Expect(survey(node.Addr, password)).To(MatchError(And(ContainSubstring("unknown command"), Not(ContainSubstring("sesame")))))
	},
		ginkgo.Entry("whole", "open-sesame"),
		ginkgo.Entry("cut short", strings.Repeat("sesame", 40)),
		ginkgo.Entry("with its line breaks changed", "open\nsesame"),
	)

	ginkgo.It("names maxclients, and not TLS", func() {
		node := start()
		Expect(node.Dial().Ask("CONFIG SET maxclients 1")).To(Equal("+OK"))
		Expect(survey(node.Addr, "")).To(MatchError(HaveSuffix("it has reached maxclients")))
	})
},
	ginkgo.Entry("Picket", testkit.StartPicket),
	ginkgo.Entry("Redis", testkit.StartRedis),
)

var _ = ginkgo.It("A password is hidden in an error of any other form", func() {
	Expect(discreet{"s3.cret"}.hide("ERR bad token 's3.cret'")).To(Equal("ERR bad token '(password)'"))
	Expect(discreet{"A"}.hide("NOAUTH Authentication required.")).To(Equal("NOAUTH Authentication required."))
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
