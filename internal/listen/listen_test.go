package listen_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/rs/zerolog"

	"picket/internal/config"
	"picket/internal/listen"
	"picket/internal/testkit"
	"picket/internal/tlsconf/tlstest"
)

func TestListen(t *testing.T) {
	RegisterFailHandler(Fail)
	RunSpecs(t, "listen")
}

func port() string { return strconv.Itoa(testkit.FreePort()) }

func settings(args ...string) *config.Common {
	GinkgoHelper()
	cfg, err := config.LoadServer(append([]string{"--bind", "127.0.0.1", "--port", "0"}, args...))
	Expect(err).NotTo(HaveOccurred())
	return &cfg.Common
}

// open starts a set that tells each client whether it is local, and hangs up.
func open(args ...string) *listen.Set {
	GinkgoHelper()
	set, err := listen.Open(settings(args...), zerolog.Nop())
	Expect(err).NotTo(HaveOccurred())
	DeferCleanup(set.Close)
	go func() {
		for conn, err := set.Accept(); err == nil; conn, err = set.Accept() {
			fmt.Fprint(conn, "local=", listen.IsLocal(conn))
			_ = conn.Close()
		}
	}()
	return set
}

func openError(args ...string) error {
	set, err := listen.Open(settings(args...), zerolog.Nop())
	if err == nil {
		_ = set.Close()
	}
	return err
}

func greeting(conn net.Conn, err error) (string, error) {
	if err != nil {
		return "", err
	}
	defer conn.Close()
	text, err := io.ReadAll(conn)
	return string(text), err
}

func failure(_ string, err error) error { return err }

var _ = Describe("listening", func() {
	It("skips only an optional address that the machine lacks", func() {
		Expect(open("--port", port(), "--bind", "-192.0.2.1", "127.0.0.1").Addrs()).To(HaveLen(1))
		Expect(openError("--port", port(), "--bind", "192.0.2.1")).To(MatchError(ContainSubstring("192.0.2.1")))
		Expect(openError()).To(MatchError(HavePrefix("nothing to listen on")))
	})

	It("moves to another port, or stays if that is taken", func() {
		taken, first, second := port(), port(), port()
		open("--port", taken)
		set := open("--port", first)
		Expect(set.Update(settings("--port", taken), false)).To(MatchError(ContainSubstring("in use")))
		Expect(greeting(net.Dial("tcp", "127.0.0.1:"+first))).To(Equal("local=true"))
		Expect(set.Update(settings("--port", second), false)).To(Succeed())
		Expect(greeting(net.Dial("tcp", "127.0.0.1:"+second))).To(Equal("local=true"))
		Expect(set.Addrs()).To(ConsistOf(HaveField("Port", Not(BeZero()))))
	})

	It("replaces a dead unix socket, but not a live one or a file", func() {
		path := filepath.Join(GinkgoT().TempDir(), "s")
		dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
		Expect(err).NotTo(HaveOccurred())
		dead.SetUnlinkOnClose(false)
		Expect(dead.Close()).To(Succeed())

		set := open("--unixsocket", path, "--unixsocketperm", "600")
		Expect(os.Stat(path)).To(HaveField("Mode()", os.ModeSocket|0o600))
		Expect(openError("--unixsocket", path)).To(MatchError(ContainSubstring("another process")))
		Expect(greeting(net.Dial("unix", path))).To(Equal("local=true"))
		Expect(set.Close()).To(Succeed())
		Expect(path).NotTo(BeAnExistingFile())

		Expect(os.WriteFile(path, nil, 0o600)).To(Succeed())
		Expect(openError("--unixsocket", path)).To(MatchError(ContainSubstring("not a socket")))
	})
})

var _ = Describe("TLS", func() {
	var authority, own *tlstest.Identity
	BeforeEach(func() {
		authority = tlstest.NewAuthority()
		own = authority.Issue("first")
	})
	flags := func(more ...string) []string {
		return append(append(authority.Flags(own), "--tls-port", port()), more...)
	}
	visit := func(set *listen.Set, client *tls.Config) (string, error) {
		return greeting(tls.Dial("tcp", set.Addr().String(), client))
	}

	DescribeTable("checks clients", func(mode string, anonymous, stranger bool) {
		set := open(flags("--tls-auth-clients", mode)...)
		Expect(visit(set, authority.Client(own))).To(Equal("local=true"))
		Expect(failure(visit(set, authority.Client(nil))) == nil).To(Equal(anonymous))
		Expect(failure(visit(set, authority.Client(tlstest.NewAuthority().Issue("x")))) == nil).To(Equal(stranger))
	}, Entry(nil, "yes", false, false), Entry(nil, "optional", true, false), Entry(nil, "no", true, true))

	It("dials only a peer that its authority vouches for, under any name", func(ctx context.Context) {
		set := open(flags("--tls-replication", "yes")...)
		Expect(greeting(tls.Dial("tcp", set.Addr().String(), set.TLS().Client("another.name")))).To(Equal("local=true"))
		Expect(greeting(set.Dial(ctx, set.Addr().String()))).To(Equal("local=true"))

		own = tlstest.NewAuthority().Issue("stranger")
		Expect(failure(greeting(set.Dial(ctx, open(flags()...).Addr().String())))).To(MatchError(ContainSubstring("unknown authority")))
	})

	It("picks up renewed files, and keeps the old ones meanwhile", func() {
		set := open(flags()...)
		served := func() string {
			conn, err := tls.Dial("tcp", set.Addr().String(), authority.Client(own))
			Expect(err).NotTo(HaveOccurred())
			defer conn.Close()
			return conn.ConnectionState().PeerCertificates[0].Subject.CommonName
		}
		renewed := authority.Issue("second")
		Expect(os.Rename(renewed.CertFile, own.CertFile)).To(Succeed())
		Expect(set.Update(settings(flags()...), true)).To(MatchError(ContainSubstring("does not match")))
		Expect(served()).To(Equal("first"))
		Expect(os.Rename(renewed.KeyFile, own.KeyFile)).To(Succeed())
		Eventually(served).Should(Equal("second"))
	})

	It("honours tls-protocols and tls-ciphers", func() {
		set := open(flags("--tls-protocols", "TLSv1.2", "--tls-ciphers", "EECDH+AESGCM:!AES128:!MD5")...)
		conn, err := tls.Dial("tcp", set.Addr().String(), authority.Client(own))
		Expect(err).NotTo(HaveOccurred())
		defer conn.Close()
		Expect(conn.ConnectionState().CipherSuite).To(Equal(tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384))
		Expect(openError(flags("--tls-ciphers", "RC4-MD5")...)).To(MatchError(HavePrefix("tls-ciphers")))
	})

	It("trusts a folder of authorities, and insists on some", func() {
		set := open(flags("--tls-ca-cert-file", "", "--tls-ca-cert-dir", filepath.Dir(authority.CertFile))...)
		Expect(visit(set, authority.Client(own))).To(Equal("local=true"))
		Expect(openError(flags("--tls-ca-cert-file", "")...)).To(MatchError(ContainSubstring("need tls-ca-cert-file")))
	})

	DescribeTable("reads a key that OpenSSL encrypted", func(form string) {
		locked := own.KeyFile + ".locked"
		out, err := exec.Command(testkit.Peer("openssl"), form, "-in", own.KeyFile, "-out", locked, "-aes256", "-passout", "pass:sesame").CombinedOutput()
		Expect(err).NotTo(HaveOccurred(), string(out))
		Expect(openError(flags("--tls-key-file", locked, "--tls-key-file-pass", "sesame")...)).To(Succeed())
		Expect(openError(flags("--tls-key-file", locked)...)).To(MatchError(ContainSubstring("tls-key-file-pass")))
	}, Entry("as PKCS #8", "pkey"), Entry("in the older form", "ec"))
})
