// Package tlsconf turns the tls-* directives into crypto/tls settings, and keeps them up to date.
package tlsconf

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"picket/internal/config"
)

// checkEvery bounds how often a new connection makes the Store look for renewed files.
const checkEvery = time.Second

// Store holds the current certificates. When their files change, new connections use the new ones.
type Store struct {
	log zerolog.Logger

	mu      sync.Mutex
	current *material // nil while TLS is off
	checked time.Time
}

// material is one consistent reading of the files.
type material struct {
	settings       config.TLS // with absolute paths
	stamp          string     // changes when any of the files does
	server, client *tls.Config
}

// New reads the files, if tls-port or tls-replication asks for TLS.
func New(cfg *config.Common, log zerolog.Logger) (*Store, error) {
	s := &Store{log: log}
	return s, s.Reload(cfg)
}

// Reload reads the files that cfg names. After an error the old certificates stay in use.
func (s *Store) Reload(cfg *config.Common) error {
	var next *material
	if t := cfg.TLS; t.Port != 0 || t.Replication {
		for _, path := range []*string{&t.CertFile, &t.KeyFile, &t.ClientCertFile, &t.ClientKeyFile, &t.CACertFile, &t.CACertDir} {
			*path = cfg.Path(*path)
		}
		var err error
		if next, err = load(t); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.current, s.checked = next, time.Now()
	return nil
}

// Server returns the settings for one incoming connection, or nil while TLS is off.
func (s *Store) Server() *tls.Config {
	if m := s.fresh(); m != nil {
		return m.server
	}
	return nil
}

// Client returns the settings for one outgoing link, or nil unless tls-replication is on.
// As in Redis, the peer's certificate must come from a trusted authority but may bear any name.
func (s *Store) Client(host string) *tls.Config {
	m := s.fresh()
	if m == nil || !m.settings.Replication {
		return nil
	}
	c := m.client.Clone()
	c.ServerName = host
	return c
}

func (s *Store) fresh() *material {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.current == nil || time.Since(s.checked) < checkEvery {
		return s.current
	}
	s.checked = time.Now()
	if stamp(s.current.settings) == s.current.stamp {
		return s.current
	}
	// A failure is tried again, as a renewal may have replaced the certificate and not yet its key.
	if next, err := load(s.current.settings); err != nil {
		s.log.Warn().Err(err).Msg("The TLS files changed but cannot be used; keeping the old certificates")
	} else {
		s.log.Info().Msg("Reloaded the TLS certificates")
		s.current = next
	}
	return s.current
}

func authorityFiles(t config.TLS) []string {
	var files []string
	if t.CACertDir != "" {
		entries, _ := os.ReadDir(t.CACertDir) // authorities reports a folder that gives nothing
		for _, entry := range entries {
			files = append(files, filepath.Join(t.CACertDir, entry.Name()))
		}
	}
	return files
}

// stamp goes by contents: a renewed file may have the old one's size and, to the clock's grain, its time.
func stamp(t config.TLS) string {
	var b strings.Builder
	for _, path := range append(authorityFiles(t), t.CertFile, t.KeyFile, t.ClientCertFile, t.ClientKeyFile, t.CACertFile) {
		if data, err := os.ReadFile(path); err == nil {
			fmt.Fprintf(&b, "%s %x\n", path, sha256.Sum256(data))
		}
	}
	return b.String()
}

func load(t config.TLS) (*material, error) {
	m := &material{settings: t, stamp: stamp(t)}
	own, err := keyPair("tls", t.CertFile, t.KeyFile, t.KeyFilePass)
	if err != nil {
		return nil, err
	}
	outgoing := own
	if t.ClientCertFile != "" || t.ClientKeyFile != "" {
		if outgoing, err = keyPair("tls-client", t.ClientCertFile, t.ClientKeyFile, t.ClientKeyFilePass); err != nil {
			return nil, err
		}
	}
	roots, err := authorities(t)
	if err != nil {
		return nil, err
	}
	issuers := readCertificates(append(authorityFiles(t), t.CACertFile))
	own, outgoing = withChain(own, issuers), withChain(outgoing, issuers)
	base := &tls.Config{SessionTicketsDisabled: !t.SessionCaching}
	if base.MinVersion, base.MaxVersion, err = versions(t.Protocols); err != nil {
		return nil, err
	}
	if base.CipherSuites, err = cipherSuites(t.Ciphers); err != nil {
		return nil, err
	}

	m.server = base.Clone()
	m.server.Certificates, m.server.ClientCAs = []tls.Certificate{own}, roots
	m.server.ClientAuth = map[config.TLSAuthClients]tls.ClientAuthType{
		config.TLSAuthYes: tls.RequireAndVerifyClientCert, config.TLSAuthOptional: tls.VerifyClientCertIfGiven,
	}[t.AuthClients]

	m.client = base.Clone()
	m.client.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &outgoing, nil }
	m.client.InsecureSkipVerify = true // skips the name only: VerifyConnection checks the chain
	m.client.VerifyConnection = func(state tls.ConnectionState) error { return verifyChain(state.PeerCertificates, roots) }
	return m, nil
}

func verifyChain(chain []*x509.Certificate, roots *x509.CertPool) error {
	options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool()}
	for _, certificate := range chain[1:] {
		options.Intermediates.AddCert(certificate)
	}
	_, err := chain[0].Verify(options)
	return err
}

func authorities(t config.TLS) (*x509.CertPool, error) {
	if t.CACertFile == "" && t.CACertDir == "" && (t.Replication || t.AuthClients != config.TLSAuthNo) {
		return nil, errors.New("tls-auth-clients and tls-replication need tls-ca-cert-file or tls-ca-cert-dir")
	}
	pool := x509.NewCertPool()
	if t.CACertFile != "" {
		data, err := os.ReadFile(t.CACertFile)
		if err != nil {
			return nil, fmt.Errorf("tls-ca-cert-file: %w", err)
		}
		if !pool.AppendCertsFromPEM(data) {
			return nil, fmt.Errorf("tls-ca-cert-file: %s holds no PEM certificate", t.CACertFile)
		}
	}
	found := false
	for _, path := range authorityFiles(t) {
		if data, err := os.ReadFile(path); err == nil && pool.AppendCertsFromPEM(data) {
			found = true
		}
	}
	if t.CACertDir != "" && !found && t.CACertFile == "" {
		return nil, fmt.Errorf("tls-ca-cert-dir: no readable PEM certificate in %s", t.CACertDir)
	}
	return pool, nil
}

func versions(protocols string) (lowest, highest uint16, err error) {
	var chosen []uint16
	for i, name := range config.TLSVersions {
		if slices.Contains(strings.Fields(strings.ToLower(protocols)), name) {
			chosen = append(chosen, tls.VersionTLS10+uint16(i))
		}
	}
	if chosen == nil {
		return tls.VersionTLS12, tls.VersionTLS13, nil
	}
	lowest, highest = chosen[0], chosen[len(chosen)-1]
	if int(highest-lowest) >= len(chosen) {
		return 0, 0, errors.New("tls-protocols: the versions must be consecutive")
	}
	return lowest, highest, nil
}
