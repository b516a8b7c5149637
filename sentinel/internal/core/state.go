package core

import (
	"time"

	"picket/internal/guard"
)

// StateVersion is the version of State that this code writes.
const StateVersion = 1

// State is all that a sentinel must remember. It marshals to JSON.
type State struct {
	Version int `json:"version"`
	// MyID is the 40-character id used in hellos. New draws one if it is empty.
	MyID         string       `json:"myid"`
	CurrentEpoch uint64       `json:"current_epoch"`
	Groups       []GroupState `json:"groups"`
}

// GroupState is the saved part of a group.
type GroupState struct {
	Name        string      `json:"name"`
	Settings    Settings    `json:"settings"`
	Primary     Addr        `json:"primary"`
	ConfigEpoch uint64      `json:"config_epoch"`
	LeaderEpoch uint64      `json:"leader_epoch"`
	Leader      string      `json:"leader,omitempty"`
	Replicas    []Addr      `json:"replicas,omitempty"`
	Sentinels   []PeerState `json:"sentinels,omitempty"`
	// Register is opaque to the shell, which carries it over unchanged from
	// the state file. It must never come from a copy, such as a config file.
	Register *Register `json:"register,omitempty"`
}

// Register is a voter's memory of a group. The identity lives and dies with
// the promises, so a sentinel that has lost them is a newcomer.
type Register struct {
	Voter string `json:"voter"`
	// Promised is the epoch below which this voter vouches for nothing.
	Promised   uint64 `json:"promised,omitempty"`
	PromisedTo string `json:"promised_to,omitempty"`
	// Record is the highest that it has seen, chosen or not.
	Record *guard.Record `json:"record,omitempty"`
	// Released is set once Record is known to be both open and chosen.
	Released bool `json:"released,omitempty"`
	// Served is set once a record has named this voter, even if a later one does not.
	Served bool `json:"served,omitempty"`
}

// PeerState is a known sentinel.
type PeerState struct {
	Addr Addr   `json:"addr"`
	ID   string `json:"id"`
}

// Settings are the options of a group that bear on decisions.
type Settings struct {
	Quorum             int           `json:"quorum"`
	DownAfter          time.Duration `json:"down_after"`
	FailoverTimeout    time.Duration `json:"failover_timeout"`
	ParallelSyncs      int           `json:"parallel_syncs"`
	RebootDownAfter    time.Duration `json:"reboot_down_after,omitempty"`
	NotificationScript string        `json:"notification_script,omitempty"`
	ReconfigScript     string        `json:"reconfig_script,omitempty"`
	// IgnoreRefusals is failover-on-refusal no: a primary whose port refuses gets down-after, like one that is silent.
	IgnoreRefusals bool `json:"ignore_refusals,omitempty"`
}

// DefaultSettings returns Redis's defaults.
func DefaultSettings(quorum int) Settings {
	return Settings{
		Quorum:          quorum,
		DownAfter:       30 * time.Second,
		FailoverTimeout: 3 * time.Minute,
		ParallelSyncs:   1,
	}
}

// Options are the settings of the sentinel as a whole.
type Options struct {
	// Announce is the address given to peers. With an empty Host, each hello
	// carries the local address of its link. Port is required.
	Announce          Addr
	ResolveHostnames  bool
	AnnounceHostnames bool
	// Dropped is for the simulator.
	Dropped guard.Rule
}

// Timing holds the periods that SENTINEL DEBUG shows and changes.
type Timing struct {
	InfoPeriod       time.Duration // info-period
	PingPeriod       time.Duration // ping-period; an upper bound, as short down-afters ping faster
	AskPeriod        time.Duration // ask-period; an upper bound too
	PublishPeriod    time.Duration // publish-period
	ReconfTimeout    time.Duration // slave-reconf-timeout
	MinLinkReconnect time.Duration // min-link-reconnect-period
	ElectionTimeout  time.Duration // election-timeout
}

// DefaultTiming returns Redis's periods.
func DefaultTiming() Timing {
	return Timing{
		InfoPeriod:       10 * time.Second,
		PingPeriod:       time.Second,
		AskPeriod:        time.Second,
		PublishPeriod:    2 * time.Second,
		ReconfTimeout:    10 * time.Second,
		MinLinkReconnect: 15 * time.Second,
		ElectionTimeout:  10 * time.Second,
	}
}
