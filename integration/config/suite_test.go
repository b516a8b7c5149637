// Package config_test starts real processes from Redis's files and flags.
package config_test

import (
	"net"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"

	"picket/internal/testkit"
)

func TestConfig(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "configuration")
}

// site is a folder and a port for one process.
type site struct{ dir, port string }

func newSite() site { return site{GinkgoT().TempDir(), strconv.Itoa(testkit.FreePort())} }

func (s site) path(name string) string { return filepath.Join(s.dir, name) }

func (s site) addr() string { return "127.0.0.1:" + s.port }

// conf writes a file that ends by keeping the process to its site.
func (s site) conf(text string) string {
	GinkgoHelper()
	text += "\nbind 127.0.0.1\nport " + s.port + "\ndir " + s.dir + "\n"
	Expect(os.WriteFile(s.path("test.conf"), []byte(text), 0o600)).To(Succeed())
	return s.path("test.conf")
}

func (s site) read(name string) string {
	data, _ := os.ReadFile(s.path(name))
	return string(data)
}

func (s site) listening() error {
	conn, err := net.Dial("tcp", s.addr())
	if err == nil {
		_ = conn.Close()
	}
	return err
}

// dial waits until the process serves.
func (s site) dial() *testkit.Client {
	GinkgoHelper()
	Eventually(s.listening).Should(Succeed())
	c := testkit.Dial(s.addr())
	Eventually(func() string { return c.Ask("PING") }).ShouldNot(HavePrefix("-LOADING"))
	return c
}

func picket(args ...string) *gexec.Session {
	GinkgoHelper()
	return testkit.Run(testkit.Binary(), args...)
}

func stop(session *gexec.Session) {
	GinkgoHelper()
	Eventually(session.Terminate()).Should(gexec.Exit(0))
}

func settings(c *testkit.Client) map[string]string {
	GinkgoHelper()
	all, words := map[string]string{}, c.Do("CONFIG", "GET", "*").Texts()
	for i := 0; i < len(words); i += 2 {
		all[words[i]] = words[i+1]
	}
	Expect(all).NotTo(BeEmpty())
	return all
}
