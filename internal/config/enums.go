package config

// Each enum's value is its spelling in a configuration file.

// WriteSafety is what a primary promises about the writes that it acknowledges.
type WriteSafety string

// WriteSafetyUnset acts as none until sentinels first appoint the node, and as fenced from then on.
const (
	WriteSafetyUnset      WriteSafety = ""
	WriteSafetyNone       WriteSafety = "none"
	WriteSafetyFenced     WriteSafety = "fenced"
	WriteSafetyReplicated WriteSafety = "replicated"
)

// Fsync says when the append-only file is synced.
type Fsync string

// The values of appendfsync.
const (
	FsyncAlways   Fsync = "always"
	FsyncEverysec Fsync = "everysec"
	FsyncNo       Fsync = "no"
)

// EvictionPolicy chooses the keys to drop at maxmemory.
type EvictionPolicy string

// The values of maxmemory-policy.
const (
	VolatileLRU    EvictionPolicy = "volatile-lru"
	VolatileLFU    EvictionPolicy = "volatile-lfu"
	VolatileRandom EvictionPolicy = "volatile-random"
	VolatileTTL    EvictionPolicy = "volatile-ttl"
	AllkeysLRU     EvictionPolicy = "allkeys-lru"
	AllkeysLFU     EvictionPolicy = "allkeys-lfu"
	AllkeysRandom  EvictionPolicy = "allkeys-random"
	NoEviction     EvictionPolicy = "noeviction"
)

// Access says who may use a protected command or setting.
type Access string

// The values of enable-debug-command and enable-protected-configs.
const (
	AccessNo    Access = "no"
	AccessYes   Access = "yes"
	AccessLocal Access = "local"
)

// Allows reports whether a connection, local (loopback or unix socket) or not, has access.
func (a Access) Allows(local bool) bool { return a == AccessYes || a == AccessLocal && local }

// LogLevel is the least severe kind of message that is logged.
type LogLevel string

// The values of loglevel.
const (
	LogDebug   LogLevel = "debug"
	LogVerbose LogLevel = "verbose"
	LogNotice  LogLevel = "notice"
	LogWarning LogLevel = "warning"
	LogNothing LogLevel = "nothing"
)

// LogFormat is the shape of a log line.
type LogFormat string

// The values of log-format.
const (
	LogText LogFormat = "text"
	LogJSON LogFormat = "json"
	// LogLegacy is Redis's line, under the name that Valkey gives it.
	LogLegacy LogFormat = "legacy"
	LogLogfmt LogFormat = "logfmt"
)

// LogTime is the shape of the time in a legacy or logfmt line.
type LogTime string

// The values of log-timestamp-format.
const (
	LogTimeLegacy       LogTime = "legacy"
	LogTimeISO8601      LogTime = "iso8601"
	LogTimeMilliseconds LogTime = "milliseconds"
)

// Supervised names the init system to tell when the process is ready.
type Supervised string

// The values of supervised.
const (
	SupervisedUpstart Supervised = "upstart"
	SupervisedSystemd Supervised = "systemd"
	SupervisedAuto    Supervised = "auto"
	SupervisedNo      Supervised = "no"
)

// TLSAuthClients says whether TLS clients must show a certificate.
type TLSAuthClients string

// The values of tls-auth-clients.
const (
	TLSAuthNo       TLSAuthClients = "no"
	TLSAuthYes      TLSAuthClients = "yes"
	TLSAuthOptional TLSAuthClients = "optional"
)

// PubsubDefault is the channel access that a new ACL user starts with.
type PubsubDefault string

// The values of acl-pubsub-default.
const (
	AllChannels   PubsubDefault = "allchannels"
	ResetChannels PubsubDefault = "resetchannels"
)

// KeyspaceEvents is the set of classes in notify-keyspace-events.
type KeyspaceEvents uint32

// The classes, with the letter of each.
const (
	EventKeyspace KeyspaceEvents = 1 << iota // K
	EventKeyevent                            // E
	EventGeneric                             // g
	EventString                              // $
	EventList                                // l
	EventSet                                 // s
	EventHash                                // h
	EventZset                                // z
	EventExpired                             // x
	EventEvicted                             // e
	EventStream                              // t
	EventKeyMiss                             // m
	EventModule                              // d
	EventNew                                 // n

	// EventAll is A: every class of event but key misses and new keys.
	EventAll = EventGeneric | EventString | EventList | EventSet | EventHash | EventZset |
		EventExpired | EventEvicted | EventStream | EventModule
)
