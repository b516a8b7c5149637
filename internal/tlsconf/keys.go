package tlsconf

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/youmark/pkcs8"
)

// keyPair reads <prefix>-cert-file and <prefix>-key-file.
func keyPair(prefix, certFile, keyFile, passphrase string) (tls.Certificate, error) {
	if certFile == "" || keyFile == "" {
		return tls.Certificate{}, fmt.Errorf("TLS needs both %s-cert-file and %[1]s-key-file", prefix)
	}
	chain, err := os.ReadFile(certFile)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s-cert-file: %w", prefix, err)
	}
	key, err := os.ReadFile(keyFile)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s-key-file: %w", prefix, err)
	}
	if key, err = decrypted(key, []byte(passphrase)); err != nil {
		return tls.Certificate{}, fmt.Errorf("%s-key-file: cannot decrypt %s with %[1]s-key-file-pass: %[3]w", prefix, keyFile, err)
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return pair, fmt.Errorf("%s with %s: %w", certFile, keyFile, err)
	}
	return pair, nil
}

// decrypted returns the private key in data as plain PEM. It knows both of OpenSSL's encrypted forms.
func decrypted(data, passphrase []byte) ([]byte, error) {
	block, rest := pem.Decode(data)
	for block != nil && !strings.HasSuffix(block.Type, "PRIVATE KEY") {
		block, rest = pem.Decode(rest)
	}
	switch {
	case block == nil || block.Type != "ENCRYPTED PRIVATE KEY" && block.Headers["DEK-Info"] == "":
		return data, nil
	case len(passphrase) == 0:
		return nil, errors.New("no passphrase is set")
	case block.Headers["DEK-Info"] != "":
		der, err := x509.DecryptPEMBlock(block, passphrase) //nolint:staticcheck // a weak format, but operators have such keys
		return pem.EncodeToMemory(&pem.Block{Type: block.Type, Bytes: der}), err
	}
	key, err := pkcs8.ParsePKCS8PrivateKey(block.Bytes, passphrase)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
}
