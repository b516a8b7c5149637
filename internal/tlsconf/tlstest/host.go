package tlstest

import (
	"crypto/x509"
	"crypto/x509/pkix"
)

// IssueFor is Issue for a host name.
func (authority *Identity) IssueFor(host string) *Identity {
	return sign(&x509.Certificate{Subject: pkix.Name{CommonName: host}, DNSNames: []string{host}}, authority)
}
