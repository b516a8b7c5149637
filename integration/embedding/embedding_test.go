// Package embedding_test builds and runs a program that uses Picket from a module of its own.
package embedding_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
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

// buildHost gives the module Picket's own requirements, so that nothing is downloaded.
func buildHost() string {
	GinkgoHelper()
	dir := GinkgoT().TempDir()
	Expect(os.CopyFS(dir, os.DirFS("testdata/host"))).To(Succeed())
	for _, name := range []string{"go.mod", "go.sum"} {
		data, err := os.ReadFile(filepath.Join(testkit.Root(), name))
		Expect(err).NotTo(HaveOccurred())
		if name == "go.mod" {
			data = []byte(strings.Replace(string(data), "module picket", "module example.com/host", 1) +
				"\nrequire picket v0.0.0\nreplace picket => " + strconv.Quote(testkit.Root()) + "\n")
		}
		Expect(os.WriteFile(filepath.Join(dir, name), data, 0o600)).To(Succeed())
	}
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", "host", ".")
	build.Dir, build.Env = dir, append(os.Environ(), "GOWORK=off", "GOPROXY=off")
	out, err := build.CombinedOutput()
	Expect(err).NotTo(HaveOccurred(), string(out))
	return filepath.Join(dir, "host")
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
		"loaded node: 127.0.0.1 -NOAUTH Authentication required.",
		"socket only: unix",
		And(HavePrefix("corrupt dump: "), ContainSubstring("dump.rdb")),
		"second start: already started",
		"start after close: stopped before it was ready",
		"log in use: true",
		"logged: [[SET k v]]",
	))
})
