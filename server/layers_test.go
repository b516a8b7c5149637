package server_test

import (
	"go/build"
	"io/fs"
	"path/filepath"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

var _ = Describe("the packages", func() {
	imports := func(dir string) []string {
		GinkgoHelper()
		pkg, err := build.ImportDir(filepath.Join(testkit.Root(), dir), 0)
		if _, empty := err.(*build.NoGoError); !empty { //nolint:errorlint // go/build does not wrap it
			Expect(err).NotTo(HaveOccurred())
		}
		return pkg.Imports
	}

	It("leave importing the engine to package server", func() {
		const engine = "picket/server/internal/engine"
		Expect(imports("server")).To(ContainElement(engine))
		root := testkit.Root() + string(filepath.Separator)
		Expect(filepath.WalkDir(root+"server/internal", func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.IsDir() {
				Expect(imports(strings.TrimPrefix(path, root))).NotTo(ContainElement(engine), path)
			}
			return err
		})).To(Succeed())
	})

	DescribeTable("that the simulator runs have no sockets, files or goroutines", func(dir string) {
		Expect(imports(dir)).NotTo(ContainElement(BeElementOf("net", "os", "sync", "context", "syscall", "picket/internal/vfs", "picket/internal/listen")))
	}, Entry(nil, "internal/journal"), Entry(nil, "internal/gate"), Entry(nil, "internal/repl"))
})
