package config_test

import (
	"encoding/json"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
	"github.com/onsi/gomega/gexec"

	"picket/internal/procgroup"
	"picket/internal/procgroup/grouptest"
	"picket/internal/testkit"
)

var _ = Describe("the process", func() {
	var s site
	BeforeEach(func() { s = newSite() })

	DescribeTable("acts as the program that it is called as", func(name, mode string, args ...string) {
		Expect(os.Symlink(testkit.Binary(), s.path(name))).To(Succeed())
		testkit.Run(s.path(name), append([]string{s.conf("")}, args...)...)
		Expect(s.dial().Ask("INFO server")).To(ContainSubstring("redis_mode:" + mode))

		version := testkit.Run(s.path(name), "--version")
		Eventually(version).Should(gexec.Exit(0))
		Expect(version).To(gbytes.Say(` v=7\.2\.4 `))
	},
		Entry(nil, "redis-server", "standalone"),
		Entry(nil, "redis-sentinel", "sentinel"),
		Entry(nil, "redis-server", "sentinel", "--sentinel"),
		Entry(nil, "picket", "sentinel", "--sentinel"),
	)

	It("keeps the operator's variables from a throwaway group", func() {
		GinkgoT().Setenv("PICKET_DIR", s.dir)
		node := grouptest.Start(procgroup.Options{Nodes: grouptest.PicketServer().Times(1)}).Nodes()[0]
		Expect(settings(testkit.Dial(node.Addr))).NotTo(HaveKeyWithValue("dir", s.dir))
	})

	It("completes directives in a shell", func() {
		session := picket("__complete", "server", "--write")
		Eventually(session).Should(gexec.Exit(0))
		Expect(session).To(gbytes.Say("--write-safety\t"))
		Eventually(picket("__complete", "drill", "--sentinel", "")).Should(gexec.Exit(0))
	})

	DescribeTableSubtree("as a service", func(program string) {
		It("goes to the background, with a pid file, a log file and a unix socket", func() {
			file := s.conf("daemonize yes\npidfile pid\nlogfile log\nunixsocket sock\nlog-format json")
			Eventually(picket(program, file)).Should(gexec.Exit(0))
			pid, err := strconv.Atoi(strings.TrimSpace(s.read("pid")))
			Expect(err).NotTo(HaveOccurred())
			DeferCleanup(func() {
				if s.read("pid") != "" {
					_ = syscall.Kill(pid, syscall.SIGKILL)
				}
			})
			Expect(syscall.Kill(pid, syscall.SIGHUP)).To(Succeed())
			s.dial()
			conn, err := net.Dial("unix", s.path("sock"))
			Expect(err).NotTo(HaveOccurred())
			Expect(testkit.NewClient(conn).Ask("INFO server")).To(ContainSubstring("process_id:" + strconv.Itoa(pid)))

			second := picket(program, file)
			Eventually(second).Should(gexec.Exit(1))
			Expect(second.Err).To(gbytes.Say("in use"))

			Expect(syscall.Kill(pid, syscall.SIGTERM)).To(Succeed())
			Eventually(s.path).WithArguments("pid").ShouldNot(BeAnExistingFile())
			Eventually(s.path).WithArguments("sock").ShouldNot(BeAnExistingFile())
			Expect(strings.Split(strings.TrimSpace(s.read("log")), "\n")).To(HaveEach(Satisfy(func(line string) bool { return json.Valid([]byte(line)) })))
		})

		It("tells systemd when it is ready and when it stops", func() {
			systemd, err := net.ListenPacket("unixgram", s.path("notify"))
			Expect(err).NotTo(HaveOccurred())
			DeferCleanup(systemd.Close)
			Expect(systemd.SetDeadline(time.Now().Add(testkit.Patience))).To(Succeed())
			next := func() (string, error) {
				message := make([]byte, 1024)
				n, _, err := systemd.ReadFrom(message)
				return string(message[:n]), err
			}
			GinkgoT().Setenv("NOTIFY_SOCKET", s.path("notify"))
			session := picket(program, s.conf("daemonize yes\nsupervised auto"))
			Expect(next()).To(HaveSuffix("READY=1"))
			Expect(testkit.Dial(s.addr()).Ask("PING")).To(Equal("+PONG"))
			stop(session)
			Expect(next()).To(Equal("STOPPING=1"))
		})
	}, Entry("a server", "server"), Entry("a sentinel", "sentinel"))

	It("stays up while it cannot save, until it is interrupted", func() {
		server := picket("server", s.conf(""))
		s.dial()
		Expect(os.Mkdir(s.path("dump.rdb"), 0o700)).To(Succeed())
		Eventually(server.Terminate()).Should(gbytes.Say("Shutting down(?s:.*)(WRN|ERR)"))
		Expect(s.dial().Ask("PING")).To(Equal("+PONG"))
		Eventually(server.Interrupt).Should(gexec.Exit(1))
	})

	It("follows shutdown-on-sigint and shutdown-on-sigterm", func() {
		file := s.conf("shutdown-on-sigint nosave\nshutdown-on-sigterm save")
		server := picket("server", file)
		s.dial()
		Eventually(server.Interrupt()).Should(gexec.Exit(0))
		Expect(s.path("dump.rdb")).NotTo(BeAnExistingFile())

		server = picket("server", file, "--save", "")
		s.dial()
		stop(server)
		Expect(s.path("dump.rdb")).To(BeAnExistingFile())
	})
})
