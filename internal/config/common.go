// Package config turns redis.conf and sentinel.conf files, YAML, PICKET_* variables and
// Redis-style flags into typed settings, and writes them back.
//
// One table of directives drives parsing, CONFIG GET, SET and REWRITE, and the reference page.
// A loaded value is never changed: With and Clone return copies, so it can be shared freely.
package config

import (
	"io/fs"
	"maps"
	"path/filepath"
	"time"
)

// Common holds the settings that a server and a sentinel share.
type Common struct {
	File    string   // absolute path of the configuration file; empty without one
	Stdin   []byte   // the configuration that "-" read from standard input
	Notices []string // things to log once at start, such as directives that have no effect

	Bind            []string // "*" and "::*" are wildcards; a leading "-" makes an address optional
	BindSourceAddr  string
	Port            int // 0: no plain TCP listener
	ProtectedMode   bool
	Unixsocket      string
	Unixsocketperm  fs.FileMode
	UnixsocketGroup string
	TCPKeepalive    time.Duration
	Timeout         time.Duration // idle clients; 0: never
	Maxclients      int
	HTTPListen      string // host:port or a bare port (on loopback); empty: off
	TLS             TLS

	ClientQueryBufferLimit  int64
	ProtoMaxBulkLen         int64
	ClientOutputBufferLimit OutputBufferLimits

	Dir        string // always absolute; the process does not change into it, so use Path
	Daemonize  bool
	Pidfile    string
	Supervised Supervised
	Loglevel   LogLevel
	Logfile    string
	LogFormat  LogFormat
	LogTime    LogTime

	SyslogEnabled  bool
	SyslogIdent    string
	SyslogFacility string

	Requirepass      string
	Users            []User
	Aclfile          string
	AcllogMaxLen     int
	ACLPubsubDefault PubsubDefault
	RenameCommand    []Rename

	startDir string // what a relative dir in the file is resolved against
	// unwritten maps an entry's key to lines that a rewrite leaves out, as they came from a variable or the program's name.
	unwritten      map[string][]string
	logFormatGiven bool
}

// PreferLogFormat changes log-format's default. It is for use straight after loading.
func (c *Common) PreferLogFormat(format LogFormat) {
	if !c.logFormatGiven {
		c.LogFormat = format
		c.leaveUnwritten("log-format", string(format))
	}
}

// leaveUnwritten keeps a directive out of the file for as long as it has this value.
func (c *Common) leaveUnwritten(name, value string) {
	unwritten := map[string][]string{}
	maps.Copy(unwritten, c.unwritten)
	unwritten[name] = []string{Line(name, value)}
	c.unwritten = unwritten
}

// HasPort reports whether any of port, tls-port and unixsocket is on.
func (c *Common) HasPort() bool { return c.Port != 0 || c.TLS.Port != 0 || c.Unixsocket != "" }

// BorrowPort sets port for this run alone: a rewrite does not keep it.
func (c *Common) BorrowPort(port int) {
	c.Port = port
	c.leaveUnwritten("port", decimal(int64(port)))
}

// Path resolves a file name from the settings against Dir, as Redis does by changing into it.
// An empty name stays empty.
func (c *Common) Path(name string) string {
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(c.Dir, name)
}

// TLS holds the tls-* directives.
type TLS struct {
	Port              int // 0: no TLS listener
	CertFile          string
	KeyFile           string
	KeyFilePass       string
	ClientCertFile    string
	ClientKeyFile     string
	ClientKeyFilePass string
	CACertFile        string
	CACertDir         string
	AuthClients       TLSAuthClients
	Replication       bool // outgoing links use TLS
	Protocols         string
	Ciphers           string
	SessionCaching    bool
}

// User is one `user` line.
type User struct {
	Name  string
	Rules []string
	Where string // file and line, for errors in the rules
}

// Rename is one rename-command line. An empty To disables the command.
type Rename struct {
	From, To string
	Where    string
}

// Address is a host name or IP address, and a port.
type Address struct {
	Host string
	Port int
}

// IsSet reports whether the address names anything.
func (a Address) IsSet() bool { return a.Host != "" }

// OutputBufferLimit closes a client whose pending output reaches Hard bytes,
// or stays at Soft bytes for SoftTime. A zero size is no limit.
type OutputBufferLimit struct {
	Hard, Soft int64
	SoftTime   time.Duration
}

// OutputBufferLimits holds a limit for each class of client.
type OutputBufferLimits struct {
	Normal, Replica, Pubsub OutputBufferLimit
}

// Sealed lets a public package hand settings to its callers without exposing their fields.
type Sealed[T Server | Sentinel] struct{ settings *T }

// Seal wraps the result of LoadServer or LoadSentinel.
func Seal[T Server | Sentinel](settings *T, err error) (*Sealed[T], error) {
	if err != nil {
		return nil, err
	}
	return &Sealed[T]{settings}, nil
}

// Unseal returns the settings that Seal wrapped, or nil if it wrapped none.
func Unseal[T Server | Sentinel](s *Sealed[T]) *T {
	if s == nil {
		return nil
	}
	return s.settings
}
