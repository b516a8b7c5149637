package core

import (
	"time"

	"picket/internal/guard"
)

const (
	// TickInterval is the time between ticks while something is going on.
	TickInterval = 10 * time.Millisecond
	// HelloChannel is where sentinels meet.
	HelloChannel = "__sentinel__:hello"
)

// Time is a reading of a monotonic clock, such as time.Since(start).
type Time = time.Duration

// Addr is where a node or sentinel listens. Host is an IP address or a name.
type Addr = guard.Addr

// LinkID names a connection. It is never reused.
type LinkID uint64

// RequestID matches a Reply to its Request.
type RequestID uint64

// Link is a connection that the shell has to keep up.
type Link struct {
	ID   LinkID
	Addr Addr
	// Group is the data node's group. It is empty for a link to a sentinel,
	// which all groups share and which needs no subscription.
	Group string
}

// Request is one or more commands to write as a pipeline, exactly as given
// (MULTI and EXEC are spelled out). It is answered by one call of Reply, with
// a Value for each command. After a Reply that has them, Commands may be overwritten.
type Request struct {
	ID       RequestID
	Link     LinkID
	Commands [][]string
	// Early lets it leave before Output.Save is durable.
	Early bool
}

// Level is how loudly an event is logged.
type Level int

// The levels, from quiet to loud.
const (
	Debug Level = iota
	Verbose
	Notice
	Warning
)

// Event is logged at its level, and published with Type as the channel unless
// the level is Debug.
type Event struct {
	Level   Level
	Group   string // empty if it concerns no group
	Type    string // "+sdown"
	Payload string // "master mymaster 127.0.0.1 6379"
}

// Script is a notification or client-reconfig script to queue. Retries and
// time limits are the shell's.
type Script struct {
	Path string
	Args []string
}

// Output is what the core wants done, in the order of the fields.
type Output struct {
	// Save, if set, must be durable before anything below happens. If it
	// cannot be saved, call SaveFailed in place of applying Send, and answer
	// pending peer commands with an error. The shell may keep the value.
	Save *State
	// Crash asks the process to exit at once (SENTINEL SIMULATE-FAILURE).
	Crash bool
	Open  []Link
	Send  []Request
	Close []LinkID
	// Resolve lists host names to look up in the background, for Resolved.
	Resolve []string
	Events  []Event
	Scripts []Script
}

// Kind is the type of a Value.
type Kind int

// The kinds of Value. Replies may use Status and Bulk interchangeably.
const (
	Null Kind = iota
	Status
	Bulk
	Error
	Integer
	Array
)

// Value is a RESP2 reply.
type Value struct {
	Kind  Kind
	Text  string // Status, Bulk, and Error without its leading "-"
	Int   int64
	Elems []Value
}

// ReplyError is an error whose text is a whole RESP error, code included.
type ReplyError string

func (e ReplyError) Error() string { return string(e) }

// Errors of the operator calls. Every error they return is a ReplyError.
const (
	ErrNoSuchGroup    ReplyError = "ERR No such master with that name"
	ErrDuplicateGroup ReplyError = "ERR Duplicate master name."
	ErrInProgress     ReplyError = "INPROG Failover already in progress"
	ErrNoGoodReplica  ReplyError = "NOGOODSLAVE No suitable replica to promote"
)
