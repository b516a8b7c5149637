// Package embedding_test builds and runs a program that uses Picket from a module of its own.
package embedding_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gexec"

	"picket/internal/testkit"
)

func TestEmbedding(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "embedding")
}

// buildHost joins the two modules in a workspace. With a replace directive, Go would compile all of Picket again.
func buildHost() string {
	GinkgoHelper()
	dir := GinkgoT().TempDir()
	Expect(os.CopyFS(dir, os.DirFS("testdata/host"))).To(Succeed())
	goIn(dir, "mod", "init", "example.com/host")
	goIn(dir, "work", "init", ".", testkit.Root())
	goIn(dir, "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", "host", ".")
	return filepath.Join(dir, "host")
}

func goIn(dir string, args ...string) {
	GinkgoHelper()
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOWORK=")
	out, err := cmd.CombinedOutput()
	Expect(err).NotTo(HaveOccurred(), string(out))
}

var _ = It("embeds a node, a sentinel and a log in another module", func() {
	program := buildHost()
	GinkgoT().Setenv("PICKET_REQUIREPASS", "the host's")
	host := testkit.Run(program, GinkgoT().TempDir())
	Eventually(host).Should(gexec.Exit(0))
	Expect(strings.Split(strings.TrimSpace(string(host.Out.Contents())), "\n")).To(HaveExactElements(
		"zero node: 127.0.0.1 +PONG",
		"nil node: 127.0.0.1 +PONG",
		"zero sentinel: 127.0.0.1 +PONG",
		"parsed node: 127.0.0.1 +PONG",
		"parsed sentinel: 127.0.0.1 +PONG",
		"loaded node: 127.0.0.1 +PONG",
		"loaded sentinel: 127.0.0.1 +PONG",
		"socket only: unix",
		And(HavePrefix("corrupt dump: "), ContainSubstring("dump.rdb")),
		"second start: already started",
		"start after close: stopped before it was ready",
		"log in use: true",
		"logged: [[SET k v]]",
	))
})
