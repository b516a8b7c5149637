package config_test

import (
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
		login := func(s site, kind string) *testkit.Client {
			c := s.dial()
			Expect(c.Ask("AUTH CHANGE-THIS-" + kind + "-PASSWORD")).To(Equal("+OK"))
			return c
		}
		watcher, first := login(sentinels[1], "SENTINEL"), login(nodes[0], "DATA")
		Eventually(watcher.Ask).WithArguments("SENTINEL MASTER main").Should(And(ContainSubstring(`"members" "3"`), ContainSubstring(`"voters" "3"`)))
		Eventually(first.Ask).WithArguments("SET a 1").Should(Equal("+OK"))

		processes[0].Kill()
		processes[1].Kill()
		primary := func() string { return watcher.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main").Texts()[1] }
		Eventually(primary).ShouldNot(Equal(nodes[0].port))
		Eventually(login(site{port: primary()}, "DATA").Ask).WithArguments("INCR a").Should(Equal(":2"))
	})
})
