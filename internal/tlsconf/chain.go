package tlsconf

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"os"
	"slices"
	"time"
)

// readCertificates skips what it cannot read: authorities reports that.
func readCertificates(paths []string) []*x509.Certificate {
	var all []*x509.Certificate
	for _, path := range paths {
		data, _ := os.ReadFile(path)
		for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
			if certificate, err := x509.ParseCertificate(block.Bytes); err == nil {
				all = append(all, certificate)
			}
		}
	}
	return all
}

// withChain follows a certificate that stands alone in its file with its issuers, as OpenSSL does
// for Redis, so that a peer which knows only the root can verify it. The root itself is not sent.
func withChain(own tls.Certificate, issuers []*x509.Certificate) tls.Certificate {
	if len(own.Certificate) != 1 {
		return own
	}
	last, err := x509.ParseCertificate(own.Certificate[0])
	if err != nil {
		return own
	}
	for {
		next := issuerOf(last, issuers)
		// Authorities that have signed each other make a loop.
		if next == nil || slices.ContainsFunc(own.Certificate, func(sent []byte) bool { return bytes.Equal(sent, next.Raw) }) || signed(next, next) {
			return own
		}
		own.Certificate, last = append(slices.Clip(own.Certificate), next.Raw), next
	}
}

func signed(issuer, subject *x509.Certificate) bool {
	return bytes.Equal(issuer.RawSubject, subject.RawIssuer) && subject.CheckSignatureFrom(issuer) == nil
}

// issuerOf prefers one that is valid now, since a bundle may keep an expired copy beside its renewal.
func issuerOf(subject *x509.Certificate, issuers []*x509.Certificate) (found *x509.Certificate) {
	now := time.Now()
	for _, issuer := range issuers {
		if !signed(issuer, subject) {
			continue
		}
		if found = issuer; now.After(issuer.NotBefore) && now.Before(issuer.NotAfter) {
			break
		}
	}
	return found
}
