package tlsconf

import (
	"bytes"
	"crypto/tls"
	"os"
	"path/filepath"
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

var _ = DescribeTable("sends intermediates that are only among the authorities", func(directive string) {
	root := tlstest.NewAuthority()
	upper := root.Delegate()
	lower := upper.Delegate()
	own := lower.Issue("node")
	var bundle []byte
	for _, authority := range []*tlstest.Identity{root, tlstest.NewAuthority().Delegate(), lower, upper} {
		data, err := os.ReadFile(authority.CertFile)
		Expect(err).NotTo(HaveOccurred())
		bundle = append(bundle, data...)
	}
	dir := GinkgoT().TempDir()
	Expect(os.WriteFile(filepath.Join(dir, "ca.pem"), bundle, 0o600)).To(Succeed())
	where := map[string]string{"--tls-ca-cert-file": filepath.Join(dir, "ca.pem"), "--tls-ca-cert-dir": dir}[directive]
	cfg, err := config.LoadServer([]string{"--tls-cert-file", own.CertFile, "--tls-key-file", own.KeyFile, directive, where, "--tls-replication", "yes"})
	Expect(err).NotTo(HaveOccurred())
	store, err := New(&cfg.Common, zerolog.Nop())
	Expect(err).NotTo(HaveOccurred())

	// The peer knows the root alone.
	peer := root.Client(root.Issue("peer"))
	Expect(handshake(store.Server(), peer)).To(Succeed())
	Expect(handshake(&tls.Config{
		Certificates: []tls.Certificate{root.Issue("peer").Certificate}, ClientCAs: peer.RootCAs, ClientAuth: tls.RequireAndVerifyClientCert,
	}, store.Client("127.0.0.1"))).To(Succeed())
	Expect(store.Server().Certificates[0].Certificate).To(HaveLen(3))
}, Entry(nil, "--tls-ca-cert-file"), Entry(nil, "--tls-ca-cert-dir"))

func handshake(server, client *tls.Config) error {
	listener, err := tls.Listen("tcp", "127.0.0.1:0", server)
	Expect(err).NotTo(HaveOccurred())
	defer listener.Close()
	accepted := make(chan error, 1)
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			err = conn.(*tls.Conn).Handshake()
			_ = conn.Close()
		}
		accepted <- err
	}()
	conn, err := tls.Dial("tcp", listener.Addr().String(), client)
	if err != nil {
		return err
	}
	defer conn.Close()
	return <-accepted
}
