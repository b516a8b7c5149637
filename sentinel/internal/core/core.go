package core

import "math/rand/v2"

// Register is a voter's memory of a protected group.
type Register struct{}

// Core is one sentinel's mind.
type Core struct{}

// New restores a sentinel from saved, which the shell has put together from
// the state file and the config. Seed rng from the system's entropy.
func New(now Time, opts Options, saved State, rng *rand.Rand) (*Core, error) { return &Core{}, nil }

func (c *Core) Drain() Output                                 { return Output{} }
func (c *Core) SaveFailed(now Time)                           {}
func (c *Core) Tick(now Time)                                 {}
func (c *Core) LinkUp(now Time, id LinkID, localIP string)    {}
func (c *Core) LinkDown(now Time, id LinkID, cause string)    {}
func (c *Core) Reply(now Time, id RequestID, replies []Value) {}

// Hello takes a message from HelloChannel, or one PUBLISHed to this sentinel.
func (c *Core) Hello(now Time, payload string) {}

// Resolved reports a successful look-up. Report nothing on failure.
func (c *Core) Resolved(now Time, host, ip string) {}

// IsPeerCommand reports whether a SENTINEL subcommand is for PeerCommand.
func IsPeerCommand(subcommand string) bool { return false }

// PeerCommand answers another sentinel. args start at the subcommand.
func (c *Core) PeerCommand(now Time, args []string) Value { return Value{} }

func (c *Core) Monitor(now Time, name string, primary Addr, s Settings) error { return nil }
func (c *Core) Remove(now Time, name string) error                            { return nil }
func (c *Core) Configure(now Time, name string, s Settings) error             { return nil }

// Announce emits an event about a group's primary, such as "+set" with the detail "quorum 2".
func (c *Core) Announce(name, eventType, detail string) {}

// Reconnect replaces a group's links, or with "" those to sentinels, after a change of credentials.
func (c *Core) Reconnect(now Time, name string)                         {}
func (c *Core) Reset(now Time, name string) error                       { return nil }
func (c *Core) Failover(now Time, name string, o FailoverOptions) error { return nil }

// CheckQuorum returns the status line of SENTINEL CKQUORUM, or its error.
func (c *Core) CheckQuorum(now Time, name string) (string, error)  { return "", nil }
func (c *Core) SimulateFailure(afterElection, afterPromotion bool) {}
func (c *Core) SetOptions(opts Options)                            {}
func (c *Core) Timing() Timing                                     { return Timing{} }
func (c *Core) SetTiming(t Timing)                                 {}

func (c *Core) MyID() string                                  { return "" }
func (c *Core) State() *State                                 { return nil }
func (c *Core) GroupNames() []string                          { return nil }
func (c *Core) Group(now Time, name string) (GroupView, bool) { return GroupView{}, false }

// PrimaryAddr answers SENTINEL GET-MASTER-ADDR-BY-NAME.
func (c *Core) PrimaryAddr(name string) (Addr, bool) { return Addr{}, false }
