package config

import (
	"slices"
	"time"
)

// Defaults of a sentinel and of the groups that it watches.
const (
	DefaultSentinelPort    = 26379
	DefaultDownAfter       = 30 * time.Second
	DefaultFailoverTimeout = 3 * time.Minute
	DefaultParallelSyncs   = 1
)

// Sentinel holds a supervisor's settings, and the state that Redis keeps in sentinel.conf.
type Sentinel struct {
	Common

	MyID                string // 40 characters, or empty
	CurrentEpoch        uint64
	AnnounceIP          string
	AnnouncePort        int
	AnnounceHostnames   bool
	ResolveHostnames    bool
	SentinelUser        string
	SentinelPass        string
	DenyScriptsReconfig bool
	Groups              []Group

	pending []statement // lines about groups, which may come before their monitor line
}

// Group is one `sentinel monitor` line with the lines that refer to it.
type Group struct {
	Name    string
	Primary Address
	Quorum  int

	DownAfter             time.Duration
	FailoverTimeout       time.Duration
	ParallelSyncs         int
	MasterRebootDownAfter time.Duration
	IgnoreRefusals        bool // failover-on-refusal no
	AuthUser              string
	AuthPass              string
	NotificationScript    string // as written; resolve it with Path
	ClientReconfigScript  string
	RenameCommand         []Rename

	ConfigEpoch    uint64
	LeaderEpoch    uint64
	KnownReplicas  []Address
	KnownSentinels []KnownSentinel
}

// KnownSentinel is a peer remembered in the file.
type KnownSentinel struct {
	Address
	RunID string
}

// NewGroup returns a group with Redis's defaults.
func NewGroup(name string, primary Address, quorum int) Group {
	return Group{
		Name: name, Primary: primary, Quorum: quorum,
		DownAfter: DefaultDownAfter, FailoverTimeout: DefaultFailoverTimeout, ParallelSyncs: DefaultParallelSyncs,
	}
}

// DefaultSentinel returns the settings of a sentinel started with no arguments and no variables.
func DefaultSentinel() *Sentinel {
	c := &Sentinel{}
	c.startDir = workingDir()
	c.Dir = c.startDir
	c.table().applyDefaults()
	c.globalOptions().applyDefaults()
	c.Port = DefaultSentinelPort
	c.ProtectedMode = false
	return c
}

// LoadSentinel reads a redis-sentinel command line, with the same precedence as LoadServer.
func LoadSentinel(args []string) (*Sentinel, error) { return loadSentinel(args, ownProcess) }

// ParseSentinel is LoadSentinel for a program that embeds Picket: it ignores the PICKET_* variables.
func ParseSentinel(args []string) (*Sentinel, error) { return loadSentinel(args, anotherProgram) }

func loadSentinel(args []string, h host) (*Sentinel, error) {
	c := DefaultSentinel()
	if err := load(c, args, h); err != nil {
		return nil, err
	}
	return c, nil
}

// Clone returns a copy whose fields, and whose groups' fields, may be assigned.
// Other slices are shared: replace them, never edit them.
func (c *Sentinel) Clone() *Sentinel {
	clone := *c
	clone.Groups = slices.Clone(c.Groups)
	return &clone
}

func (c *Sentinel) common() *Common { return &c.Common }

// table also knows the server's directives, because Redis accepts and writes them in sentinel.conf.
func (c *Sentinel) table() *table {
	serverOnly := DefaultServer().ownDirectives()
	for i := range serverOnly {
		serverOnly[i].noEffect = "it applies to data nodes only"
	}
	return newTable(c.directives(), serverOnly)
}

func (c *Sentinel) apply(t *table, s statement) error {
	if s.name() == "sentinel" {
		return c.applyOption(s)
	}
	return t.apply(s)
}

func (c *Sentinel) finish() error {
	if err := c.applyPending(); err != nil {
		return err
	}
	return c.validate()
}
