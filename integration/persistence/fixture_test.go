package persistence_test

import (
	"path/filepath"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

// Each folder holds what one version wrote from the commands in its input.txt, and in expected.txt
// the replies that those files must always give. Add folders; never change them.
var _ = It("loads the files that each version of Picket has written", func() {
	versions, _ := filepath.Glob(filepath.Join(testkit.Root(), "testdata", "persistence", "*"))
	Expect(versions).NotTo(BeEmpty())
	for _, folder := range versions {
		for _, args := range [][]string{nil, withLog} {
			c := startOn(testkit.StartPicket, folder, args...).Dial()
			for line := range strings.Lines(read(filepath.Join(folder, "expected.txt"))) {
				command, want, _ := strings.Cut(strings.TrimSpace(line), " => ")
				Expect(c.Ask(command)).To(Equal(want), "%s %v: %s", folder, args, command)
			}
			Expect(c.Info("master_replid2") + " " + c.Info("master_repl_offset")).To(Equal(strings.TrimSpace(read(filepath.Join(folder, "position.txt")))))
		}
	}
})
