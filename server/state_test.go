package server_test

import (
	"fmt"
	"os"
	"path/filepath"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
	"picket/server/internal/servertest"
)

var _ = It("boots fenced from the state file that a primary of version 0.1.0 wrote", func() {
	n := servertest.Start()
	n.Kill()
	state, err := os.ReadFile(filepath.Join(testkit.Root(), "testdata", "write-safety", "0.1.0", "primary.state"))
	Expect(err).NotTo(HaveOccurred())
	Expect(os.WriteFile(filepath.Join(n.Dir, fmt.Sprintf("picket-%d.state", n.Port)), state, 0o600)).To(Succeed())
	n.Start()
	// A node that finds itself fenced closes the clients that it has, so a try may get no answer.
	ask := func(args ...string) (string, error) {
		c := n.Dial()
		c.Send(args...)
		reply, err := c.TryReceive(testkit.Patience)
		return reply.Text, err
	}
	Eventually(ask).WithArguments("INFO").Should(ContainSubstring("write_safety_group:a540995918a7303b\r\nwrite_safety_epoch:3\r\n"))
	Eventually(ask).WithArguments("SET", "k", "v").Should(HavePrefix("READONLY"))
})
