// Package security_test checks who may do what, and the limits, against real processes.
package security_test

import (
	"net"
	"strconv"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"

	"picket/internal/testkit"
)

func TestSecurity(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "security")
}

const ok = "+OK"

// process is a server or a sentinel.
type process struct {
	*gexec.Session
	addr string
}

func freePort() string { return strconv.Itoa(testkit.FreePort()) }

// start makes no connection that could still count as a client afterwards.
func start(program string, args ...string) process {
	GinkgoHelper()
	port := freePort()
	base := []string{program, "--bind", "127.0.0.1", "--port", port, "--dir", GinkgoT().TempDir(), "--save", "", "--repl-diskless-sync-delay", "0"}
	p := process{testkit.Run(testkit.Binary(), append(base, args...)...), "127.0.0.1:" + port}
	Eventually(p.log).Should(MatchRegexp(`Ready to accept|Sentinel ready|picket: |panic: `))
	Expect(string(p.Err.Contents())).To(BeEmpty())
	return p
}

func (p process) log() string { return string(p.Out.Contents()) + string(p.Err.Contents()) }

// dial connects and runs commands that must succeed.
func (p process) dial(commands ...string) *testkit.Client {
	GinkgoHelper()
	c := testkit.Dial(p.addr)
	for _, command := range commands {
		Expect(c.Ask(command)).To(Equal(ok), command)
	}
	return c
}

// dialAsRemote connects from a loopback address that does not count as local.
func (p process) dialAsRemote() *testkit.Client {
	GinkgoHelper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}
	conn, err := dialer.Dial("tcp", p.addr)
	if err != nil {
		Skip("cannot connect from 127.0.0.2: " + err.Error())
	}
	return testkit.NewClient(conn)
}

func (p process) port() string {
	_, port, _ := net.SplitHostPort(p.addr)
	return port
}
