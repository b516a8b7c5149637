package config

import (
	"slices"
	"time"
)

// Server holds a data node's settings. Sizes are in bytes.
type Server struct {
	Common

	Databases              int
	Hz                     int
	ActiveExpireEffort     int
	EnableDebugCommand     Access
	EnableProtectedConfigs Access
	ShutdownTimeout        time.Duration
	ShutdownOnSigint       ShutdownFlags
	ShutdownOnSigterm      ShutdownFlags
	HideUserDataFromLog    bool

	Save                    []SaveRule
	Dbfilename              string
	Rdbcompression          bool
	Rdbchecksum             bool
	StopWritesOnBgsaveError bool

	Appendonly               bool
	Appendfilename           string
	Appenddirname            string
	Appendfsync              Fsync
	NoAppendfsyncOnRewrite   bool
	AutoAOFRewritePercentage int
	AutoAOFRewriteMinSize    int64
	AOFLoadTruncated         bool
	AOFTimestampEnabled      bool

	Replicaof                   Address
	Masteruser                  string
	Masterauth                  string
	ReplicaServeStaleData       bool
	ReplicaReadOnly             bool
	ReplicaPriority             int
	ReplicaAnnounced            bool
	ReplicaAnnounceIP           string
	ReplicaAnnouncePort         int
	ReplicaIgnoreMaxmemory      bool
	ReplDisklessSync            bool
	ReplDisklessSyncDelay       time.Duration
	ReplDisklessSyncMaxReplicas int
	ReplPingReplicaPeriod       time.Duration
	ReplTimeout                 time.Duration
	ReplBacklogSize             int64
	ReplSpillLimit              int64 // bound on the writes spilled to disk during a full sync
	MinReplicasToWrite          int
	MinReplicasMaxLag           time.Duration
	WriteSafety                 WriteSafety
	MinInSyncReplicas           int

	Cluster Cluster

	Maxmemory        int64
	MaxmemoryPolicy  EvictionPolicy
	MaxmemorySamples int
	MaxmemoryClients SizeOrPercent
	LFULogFactor     int
	LFUDecayTime     time.Duration

	HashMaxListpackEntries int
	HashMaxListpackValue   int
	ListMaxListpackSize    int // entries if positive; -1 to -5 mean 4 to 64 KiB
	SetMaxIntsetEntries    int
	SetMaxListpackEntries  int
	SetMaxListpackValue    int
	ZsetMaxListpackEntries int
	ZsetMaxListpackValue   int
	HLLSparseMaxBytes      int
	StreamNodeMaxBytes     int
	StreamNodeMaxEntries   int

	BusyReplyThreshold             time.Duration // also lua-time-limit
	NotifyKeyspaceEvents           KeyspaceEvents
	TrackingTableMaxKeys           int
	SlowlogLogSlowerThan           time.Duration // negative: off
	SlowlogMaxLen                  int
	LatencyMonitorThreshold        time.Duration // 0: off
	LatencyTracking                bool
	LatencyTrackingInfoPercentiles []float64

	inert map[string]string // values given to directives that have no effect, for CONFIG GET
}

// SaveRule asks for a snapshot once After has passed and at least Changes writes were made.
type SaveRule struct {
	After   time.Duration
	Changes int64
}

// ShutdownFlags are the options of SHUTDOWN that a signal implies.
type ShutdownFlags struct {
	Save, NoSave, Now, Force bool
}

// SizeOrPercent is a number of bytes, or a percentage of another size. At most one is not zero.
type SizeOrPercent struct {
	Bytes   int64
	Percent int
}

// Of returns the size in bytes, given the size that a percentage refers to.
func (s SizeOrPercent) Of(total int64) int64 {
	return s.Bytes + total/100*int64(s.Percent)
}

// DefaultServer returns the settings of a server started with no arguments and no variables.
func DefaultServer() *Server {
	c := &Server{}
	c.startDir = workingDir()
	c.Dir = c.startDir
	c.table().applyDefaults()
	return c
}

// LoadServer reads a redis-server command line: an optional file, then --directive value pairs.
// PICKET_* variables override the file, and flags override both.
func LoadServer(args []string) (*Server, error) { return loadServer(args, ownProcess) }

// ParseServer is LoadServer for a program that embeds Picket: it ignores the PICKET_* variables.
func ParseServer(args []string) (*Server, error) { return loadServer(args, anotherProgram) }

func loadServer(args []string, h host) (*Server, error) {
	c := DefaultServer()
	if err := load(c, args, h); err != nil {
		return nil, err
	}
	return c, nil
}

// Clone returns a copy whose fields may be assigned. Slices are shared: replace them, never edit them.
func (c *Server) Clone() *Server {
	clone := *c
	clone.Notices = slices.Clip(c.Notices)
	return &clone
}

func (c *Server) common() *Common { return &c.Common }

func (c *Server) apply(t *table, s statement) error {
	if s.name() == "sentinel" {
		return errSentinelInServer
	}
	return t.apply(s)
}

func (c *Server) finish() error { return c.validate() }
