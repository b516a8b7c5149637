package core

import "time"

// Field is a name and value of a SENTINEL MASTER, REPLICAS or SENTINELS entry.
type Field struct{ Name, Value string }

// InstanceView describes a primary, replica or sentinel at one moment.
type InstanceView struct {
	// Fields is the entry as it goes on the wire, in Redis's order.
	Fields []Field

	Name         string
	Addr         Addr // as announced: an IP address unless announce-hostnames is on
	RunID        string
	Down         bool // subjectively
	Disconnected bool
	// Problem is the last error that the instance or its link gave, if it
	// still stands.
	Problem string

	// Data nodes only.
	Info    string        // the last INFO reply, for SENTINEL INFO-CACHE
	InfoAge time.Duration // zero if there was none
	Offset  int64
	Member  bool // of the record, in a protected group

	// Replicas only.
	Hidden   bool   // replica-announced no: left out of SENTINEL REPLICAS
	Obstacle string // why it could not be promoted now; empty if it could

	// Sentinels only.
	Voter     bool
	VotedFor  string
	VoteEpoch uint64
}

// GroupView describes a group at one moment.
type GroupView struct {
	Name          string
	Settings      Settings
	Status        string // ok, sdown or odown
	ConfigEpoch   uint64
	FailoverState string // empty unless this sentinel leads a failover
	Protected     bool
	Unprotected   string // why the group is not protected
	Primary       InstanceView
	Replicas      []InstanceView
	Sentinels     []InstanceView // without this one
}

// FailoverOptions are the arguments of SENTINEL FAILOVER.
type FailoverOptions struct {
	// Force accepts the loss of acknowledged writes in a protected group.
	Force bool
	// To names the replica to promote. The zero value leaves the choice open.
	To Addr
}
