package config_test

import (
	"net"
	"os"
	"path/filepath"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"

	"picket/internal/testkit"
)

func shipped(name string) string {
	GinkgoHelper()
	data, err := os.ReadFile(filepath.Join(testkit.Root(), "packaging", name))
	Expect(err).NotTo(HaveOccurred())
	return string(data)
}

var _ = Describe("the shipped files", func() {
	DescribeTable("start a program", func(program string) {
		s := newSite()
		picket(program, s.conf(strings.Replace(shipped("conf/"+program+".conf"), "\ndir ", "\n# dir ", 1)))
		Expect(s.dial().Ask("PING")).To(Equal("+PONG"))
	}, Entry(nil, "server"), Entry(nil, "sentinel"))

	It("make a group of three hosts that survives the loss of one", func() {
		var nodes, sentinels []site
		var processes []*gexec.Session
		for host := range 3 {
			nodes, sentinels = append(nodes, newSite()), append(sentinels, newSite())
			edits := []string{"192.0.2.1 6379", "127.0.0.1 " + nodes[0].port, "192.0.2.1", "127.0.0.1", "\ndir ", "\n# dir ", "\nhttp-listen", "\n# http-listen"}
			if host > 0 {
				edits = append(edits, "# replicaof", "replicaof")
			}
			adapt := strings.NewReplacer(edits...).Replace
			processes = append(processes,
				picket("server", nodes[host].conf(adapt(shipped("three-hosts/server.conf"))), "--repl-diskless-sync-delay", "0"),
				picket("sentinel", sentinels[host].conf(adapt(shipped("three-hosts/sentinel.conf")))))
		}
		watcher := sentinels[1].dial()
		Expect(watcher.Ask("AUTH CHANGE-THIS-SENTINEL-PASSWORD")).To(Equal("+OK"))
		primary := func() string { return watcher.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main").Texts()[1] }
		// A node that finds itself fenced closes the clients that it has, so each try gets a new connection.
		ask := func(command string) (string, error) {
			conn, err := net.Dial("tcp", site{port: primary()}.addr())
			if err != nil {
				return "", err
			}
			c := testkit.NewClient(conn)
			defer c.Close()
			c.SendRaw("AUTH CHANGE-THIS-DATA-PASSWORD\r\n" + command + "\r\n")
			if login, err := c.TryReceive(testkit.Patience); err != nil || login.Text != "OK" {
				return login.String(), err
			}
			reply, err := c.TryReceive(testkit.Patience)
			return reply.String(), err
		}
		Eventually(watcher.Ask).WithArguments("SENTINEL MASTER main").Should(And(ContainSubstring(`"members" "3"`), ContainSubstring(`"voters" "3"`)))
		Eventually(ask).WithArguments("SET a 1").Should(Equal("+OK"))

		processes[0].Kill()
		processes[1].Kill()
		Eventually(primary).ShouldNot(Equal(nodes[0].port))
		Eventually(ask).WithArguments("SET b 2").Should(Equal("+OK"))
		Eventually(ask).WithArguments("MGET a b").Should(Equal(`["1" "2"]`))
	})
})
