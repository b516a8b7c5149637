package guard

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Time is a reading of a monotonic clock, such as time.Since(start).
type Time = time.Duration

// Addr is where a node or sentinel listens. Host is an IP address or a name.
type Addr struct {
	Host string `json:"host"`
	Port int    `json:"port"`
}

// String returns host:port, with brackets around an IPv6 address.
func (a Addr) String() string { return net.JoinHostPort(a.Host, strconv.Itoa(a.Port)) }

// IsZero reports whether a is no address.
func (a Addr) IsZero() bool { return a == Addr{} }

// Valid reports whether a can stand as two words in a message, an event or a
// config file.
func (a Addr) Valid() bool {
	const maxPort, maxHostLength = 65535, 255
	return a.Port > 0 && a.Port <= maxPort && len(a.Host) <= maxHostLength && IsWord(a.Host)
}

// IsWord reports whether s is free of the separators of hellos and events.
func IsWord(s string) bool {
	for i := range len(s) {
		if b := s[i]; b <= ' ' || b == ',' || b == 0x7f {
			return false
		}
	}
	return s != ""
}

// Mode is the value of the write-safety directive.
type Mode int

// The modes. Their numbers are on the wire and on disk.
const (
	Unset Mode = iota // None until sentinels protect the group, Fenced from then on
	None
	Fenced
	Replicated
)

// ParseMode reads the directive's value. The empty string is Unset.
func ParseMode(s string) (Mode, error) {
	switch strings.ToLower(s) {
	case "":
		return Unset, nil
	case "none":
		return None, nil
	case "fenced":
		return Fenced, nil
	case "replicated":
		return Replicated, nil
	}
	return Unset, fmt.Errorf("write-safety must be none, fenced or replicated, not %q", s)
}

// String names the promise that the mode makes in a protected group.
func (m Mode) String() string {
	switch m {
	case None:
		return "none"
	case Replicated:
		return "replicated"
	default:
		return "fenced"
	}
}

// Demanded reports whether the operator asked for protection.
func (m Mode) Demanded() bool { return m == Fenced || m == Replicated }

// Stamp orders records. The winner of an epoch writes its version 0, and the
// primary that it appoints writes the rest, so a stamp names one record.
type Stamp struct {
	Epoch   uint64 `json:"epoch"`
	Version uint64 `json:"version"`
}

// After reports whether s is later than o.
func (s Stamp) After(o Stamp) bool {
	return s.Epoch > o.Epoch || s.Epoch == o.Epoch && s.Version > o.Version
}

// Member is one run of a data node. A restart or release changes its ID.
type Member struct {
	ID   string `json:"id"`
	Addr Addr   `json:"addr"`
}

// Voter is a sentinel together with its memory: a wiped one has a new ID.
type Voter struct {
	ID   string `json:"id"`
	MyID string `json:"myid"`
	Addr Addr   `json:"addr"`
}

// Record says who leads a group, who holds its writes and who decides.
// A Record is never modified once it has been shared.
type Record struct {
	Stamp
	Group string `json:"group"`
	// Founded is the epoch in which this line of voters began.
	Founded uint64        `json:"founded"`
	Lease   time.Duration `json:"lease"`
	Mode    Mode          `json:"mode"`
	// Risk says why this epoch's primary may lack acknowledged writes. It is
	// recorded so that it is told even if the winner does not live to.
	Risk string `json:"risk,omitempty"`
	// Open ends protection: the group runs the plain Sentinel protocol.
	Open     bool     `json:"open,omitempty"`
	Primary  Member   `json:"primary"`
	Replicas []Member `json:"replicas,omitempty"` // the other members
	Voters   []Voter  `json:"voters"`
	// Floor is a position that every member had reached, if only in memory, at
	// the election or when Mode became Replicated.
	Floor Position `json:"floor"`
}

// StampOf returns r's stamp, or the zero Stamp if there is no record.
func StampOf(r *Record) Stamp {
	if r == nil {
		return Stamp{}
	}
	return r.Stamp
}

// HasReplica reports whether id is a member other than the primary.
func (r *Record) HasReplica(id string) bool {
	return r != nil && slices.ContainsFunc(r.Replicas, func(m Member) bool { return m.ID == id })
}

// HasMember reports whether id is the primary or another member.
func (r *Record) HasMember(id string) bool {
	return r != nil && r.Primary.ID == id || r.HasReplica(id)
}

// Members returns the primary, then the other members.
func (r *Record) Members() []Member { return append([]Member{r.Primary}, r.Replicas...) }

// HasVoter reports whether id is a voter.
func (r *Record) HasVoter(id string) bool {
	return r != nil && slices.ContainsFunc(r.Voters, func(v Voter) bool { return v.ID == id })
}

// Majority is the least number that is more than half of n.
func Majority(n int) int { return n/2 + 1 }

// Position says how much of a group's history a node holds. A node holds every
// acknowledged write that a node at a lower position holds. Epoch 0 is data
// that no appointed primary wrote, about which nothing is known.
type Position struct {
	Epoch  uint64 `json:"epoch"`
	Offset int64  `json:"offset"`
}

// Compare orders positions, by epoch first.
func (p Position) Compare(o Position) int {
	return cmp.Or(cmp.Compare(p.Epoch, o.Epoch), cmp.Compare(p.Offset, o.Offset))
}

// String returns epoch:offset.
func (p Position) String() string { return fmt.Sprintf("%d:%d", p.Epoch, p.Offset) }
