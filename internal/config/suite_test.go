package config_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/config"
	"picket/internal/testkit"
)

func TestConfig(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "config")
}

// write puts a file in a new folder.
func write(name, text string) string {
	GinkgoHelper()
	path := filepath.Join(GinkgoT().TempDir(), name)
	Expect(os.WriteFile(path, []byte(text), 0o640)).To(Succeed())
	return path
}

func read(path string) string {
	GinkgoHelper()
	data, err := os.ReadFile(path)
	Expect(err).NotTo(HaveOccurred())
	return string(data)
}

func server(args ...string) *config.Server {
	GinkgoHelper()
	c, err := config.LoadServer(args)
	Expect(err).NotTo(HaveOccurred())
	return c
}

func sentinel(args ...string) *config.Sentinel {
	GinkgoHelper()
	c, err := config.LoadSentinel(args)
	Expect(err).NotTo(HaveOccurred())
	return c
}

// with is CONFIG SET.
func with(c *config.Server, pairs ...string) (*config.Server, error) {
	var changes []config.Setting
	for i := 0; i < len(pairs); i += 2 {
		changes = append(changes, config.Setting{Name: pairs[i], Value: pairs[i+1]})
	}
	return c.With(changes, true)
}

func mustWith(c *config.Server, pairs ...string) *config.Server {
	GinkgoHelper()
	next, err := with(c, pairs...)
	Expect(err).NotTo(HaveOccurred())
	return next
}

// values is CONFIG GET *.
func values(c *config.Server) map[string]string {
	all := map[string]string{}
	for _, s := range c.Settings() {
		all[s.Name] = s.Value
	}
	return all
}

var _ = It("keeps docs/configuration.md in step with the table", func() {
	const marker = "make docs -->\n"
	path := filepath.Join(testkit.Root(), "docs", "configuration.md")
	prose, tables, found := strings.Cut(read(path), marker)
	Expect(found).To(BeTrue())
	if os.Getenv("TEST_UPDATE_DOCS") != "" {
		tables = config.Reference()
		Expect(os.WriteFile(path, []byte(prose+marker+tables), 0o644)).To(Succeed())
	}
	Expect(tables).To(Equal(config.Reference()), "run make docs")
})
