package tlsconf

import (
	"bytes"
	"os"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/rs/zerolog"

	"picket/internal/config"
	"picket/internal/tlsconf/tlstest"
)

func TestTLSConf(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "tlsconf")
}

// overwrite gives path the contents of source, at a size and a time that never vary.
func overwrite(path, source string) {
	GinkgoHelper()
	const size = 4096
	data, err := os.ReadFile(source)
	Expect(err).NotTo(HaveOccurred())
	Expect(os.WriteFile(path, append(data, bytes.Repeat([]byte("\n"), size-len(data))...), 0o600)).To(Succeed())
	modified := time.Unix(1_700_000_000, 0)
	Expect(os.Chtimes(path, modified, modified)).To(Succeed())
}

var _ = It("takes up a renewed certificate whose files have the old size and time", func() {
	authority := tlstest.NewAuthority()
	own := authority.Issue("first")
	install := func(id *tlstest.Identity) {
		overwrite(own.CertFile, id.CertFile)
		overwrite(own.KeyFile, id.KeyFile)
	}
	install(own)
	cfg, err := config.LoadServer(append(authority.Flags(own), "--tls-replication", "yes"))
	Expect(err).NotTo(HaveOccurred())
	store, err := New(&cfg.Common, zerolog.Nop())
	Expect(err).NotTo(HaveOccurred())
	served := func() string {
		store.checked = time.Time{} // as if checkEvery had passed
		return store.Server().Certificates[0].Leaf.Subject.CommonName
	}
	Expect(served()).To(Equal("first"))

	install(authority.Issue("renewed"))
	Expect(served()).To(Equal("renewed"))
})
