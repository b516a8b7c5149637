// Package tlstest makes certificates for specs.
package tlstest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
)

// Identity is a certificate and its key, in memory and in files.
type Identity struct {
	CertFile, KeyFile string
	Certificate       tls.Certificate
}

// NewAuthority returns a self-signed certificate that can issue others.
func NewAuthority() *Identity { return newAuthority(nil) }

// Delegate returns an intermediate authority.
func (authority *Identity) Delegate() *Identity { return newAuthority(authority) }

func newAuthority(issuer *Identity) *Identity {
	return sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: "authority " + rand.Text()},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}, issuer)
}

// Issue returns a certificate for 127.0.0.1, good for a server or a client.
func (authority *Identity) Issue(name string) *Identity {
	return sign(&x509.Certificate{Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}, authority)
}

// Flags returns the directives that make a program use own and trust the authority.
func (authority *Identity) Flags(own *Identity) []string {
	return []string{"--tls-cert-file", own.CertFile, "--tls-key-file", own.KeyFile, "--tls-ca-cert-file", authority.CertFile}
}

// Client returns settings that trust the authority and show own, which may be nil.
func (authority *Identity) Client(own *Identity) *tls.Config {
	c := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "127.0.0.1"}
	c.RootCAs.AddCert(authority.Certificate.Leaf)
	if own != nil {
		c.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own.Certificate, nil }
	}
	return c
}

func sign(template *x509.Certificate, issuer *Identity) *Identity {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Expect(err).NotTo(HaveOccurred())
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	signer := tls.Certificate{Leaf: template, PrivateKey: key}
	if issuer != nil {
		signer = issuer.Certificate
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, signer.Leaf, key.Public(), signer.PrivateKey)
	Expect(err).NotTo(HaveOccurred())
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	Expect(err).NotTo(HaveOccurred())

	dir := GinkgoT().TempDir()
	id := &Identity{CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	Expect(os.WriteFile(id.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), 0o600)).To(Succeed())
	Expect(os.WriteFile(id.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600)).To(Succeed())
	id.Certificate, err = tls.LoadX509KeyPair(id.CertFile, id.KeyFile)
	Expect(err).NotTo(HaveOccurred())
	return id
}
