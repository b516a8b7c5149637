package guard

import "time"

const (
	// CommandName is the one command that sentinels add to a data node's.
	CommandName = "PICKET"
	// HandshakeOption is the REPLCONF option that carries a Greeting.
	HandshakeOption = "picket"
	// InfoMarker is the INFO field by which a sentinel knows a Picket node.
	InfoMarker = "write_safety"
	// InfoGroup is the INFO field that only a node in a protected group has.
	InfoGroup = "write_safety_group"
	// NudgePrefix starts a message on the hello channel that asks sentinels
	// for a beat. The node's run id follows. Redis sentinels ignore it.
	NudgePrefix = "picket-nudge "

	// MinLease and MaxLease bound the lease of a record.
	MinLease = 50 * time.Millisecond
	MaxLease = time.Hour
	// SwitchoverBound is how long a planned switchover waits for its choice
	// to catch up, with the primary sealed.
	SwitchoverBound = time.Second
)

// The subcommands of PICKET. Each takes a Request and returns a Report.
const (
	VerbBeat    = "BEAT"    // how are you; and, to a primary, a lease renewal and an acceptance
	VerbSeal    = "SEAL"    // stop, refuse lower epochs, and report your position
	VerbCatchUp = "CATCHUP" // copy from the sealed node at Addr
	VerbAppoint = "APPOINT" // the chosen Record makes you primary
	VerbFollow  = "FOLLOW"  // the chosen Record's primary is at Addr
	VerbRelease = "RELEASE" // the chosen Record ends protection
	VerbForget  = "FORGET"  // this voter no longer watches the group
	VerbDisown  = "DISOWN"  // your folder was copied or taken from the live group of the node at Addr
	VerbUnseal  = "UNSEAL"  // the election that sealed you has ended without proposing a record
)

// Request is what a sentinel sends to a node.
type Request struct {
	From    Voter
	Group   string
	Epoch   uint64
	Founded uint64
	// Knows is the sender's latest chosen record, and Holds the latest that it
	// has saved. The report carries only records that are later.
	Knows, Holds Stamp
	// Vouch says that the sender has promised nothing above Epoch. It then
	// accepts the record Holds, and renews the lease from Token if that is set.
	Vouch bool
	Token Time
	// PrimaryOnly marks the seal of a first election, which a replica refuses:
	// no record would ever come to free it.
	PrimaryOnly bool
	// Span is half of the sender's down-after. The first release takes it for the lease.
	Span time.Duration
	// Hasty says that the sender may elect before down-after, and so wants a short lease.
	Hasty bool
	// Retire lists voters and members that an operator has told the sender to forget.
	Retire []string
	Record *Record
	// Addr is what the verb says, or in a BEAT where the sender has reached the receiver.
	Addr Addr
	// Try lists nodes that the receiver should try to reach.
	Try []Addr
	// Names are those under which the sender watches the group.
	Names []string
}

// Fields implements Message.
func (r *Request) Fields(c *Codec) {
	r.From.Fields(c)
	c.Text(&r.Group)
	Number(c, &r.Epoch)
	Number(c, &r.Founded)
	r.Knows.Fields(c)
	r.Holds.Fields(c)
	c.Flags(&r.Vouch, &r.PrimaryOnly, &r.Hasty)
	Number(c, &r.Token)
	Number(c, &r.Span)
	list(c, &r.Retire, text)
	c.Record(&r.Record)
	r.Addr.Fields(c)
	if c.More() {
		c.Addrs(&r.Try)
		list(c, &r.Names, text)
	}
}

// Report is a node's account of itself, after it has handled a Request.
type Report struct {
	// Refusal says why the request was not obeyed.
	Refusal string

	RunID string
	ID    string // as a member
	// Former lists earlier IDs all of whose acknowledged data this run holds.
	Former   []string
	Mode     Mode
	Priority int
	Group    string
	Epoch    uint64 // the highest that it has obeyed
	Founded  uint64
	Position Position
	// Quiet is how long ago it last took data from a primary, or booted.
	Quiet    time.Duration
	Uptime   time.Duration
	Upstream Addr // zero on a primary

	Guarded    bool // it is in Group and has not been released
	Blank      bool // it has obeyed no record, so a seal is all that ties it to Group
	Sealed     bool // at Epoch
	Contested  bool // more than one election has sealed it since its record
	Loading    bool
	DiskFailed bool
	Leaving    bool // it is shutting down

	// Record is the latest chosen record that it knows, and Proposed its own next.
	Record, Proposed *Record
	// Callers are replicas that it has turned away while fenced.
	Callers  []Addr
	Replicas int // attached

	// The rest is set by an appointed primary, even once it is sealed.
	Term         uint64 // the epoch of its appointment
	Token        Time   // to be echoed in a Request
	WantsRenewal bool   // it wants Token echoed at once
	Starved      bool   // it refuses writes for want of replicas, and none is syncing
	Drained      bool   // its connected members hold all that it has written

	// Extended says that the sender knows the fields from here on. The first release does not.
	Extended bool
	// Previous lists earlier IDs that have used its state file, whatever became of their data.
	Previous  []string
	Joined    bool   // this run has been appointed, or has found a serving primary
	Backed    bool   // it is an appointed primary that most of its voters answer
	OtherName bool   // and none of those uses a name that the sender of the request does
	Unsaved   bool   // it cannot write its state file
	MustSave  bool   // it refuses an appointment that it cannot save
	Diverged  string // why its data is not a copy of the primary's
	// Line is the Founded of its record, which unlike Founded no seal changes. It is 0 once a catch-up has given it later data.
	Line      uint64
	Home      Addr // where it was when it last had its place in the group
	MinInSync int
	Reaches   []Addr // those of Request.Try that have lately answered it

	// ShortLeases says that the sender gets leases on demand, and knows the fields from here on.
	ShortLeases bool
	Unlinked    bool          // it is a replica that has no stream
	Span        time.Duration // of an appointed primary: the shortest among its voters'
	Lagging     []string      // and those of its members that do not keep up
}

// Serving reports whether the node is an appointed primary and not sealed.
func (r *Report) Serving() bool { return r.Term != 0 && !r.Sealed }

// Fields implements Message.
func (r *Report) Fields(c *Codec) {
	c.Text(&r.Refusal)
	c.Text(&r.RunID)
	c.Text(&r.ID)
	list(c, &r.Former, text)
	Number(c, &r.Mode)
	Number(c, &r.Priority)
	c.Text(&r.Group)
	Number(c, &r.Epoch)
	Number(c, &r.Founded)
	r.Position.fields(c)
	Number(c, &r.Quiet)
	Number(c, &r.Uptime)
	r.Upstream.Fields(c)
	c.Flags(&r.Guarded, &r.Sealed, &r.Contested, &r.Loading, &r.DiskFailed, &r.Leaving,
		&r.WantsRenewal, &r.Starved, &r.Drained, &r.Blank, &r.Extended, &r.Joined, &r.Unsaved, &r.Backed, &r.MustSave, &r.OtherName,
		&r.ShortLeases, &r.Unlinked)
	c.Record(&r.Record)
	c.Addrs(&r.Callers)
	Number(c, &r.Replicas)
	Number(c, &r.Term)
	c.Record(&r.Proposed)
	Number(c, &r.Token)
	if c.More() {
		list(c, &r.Previous, text)
		c.Text(&r.Diverged)
		Number(c, &r.Line)
		Number(c, &r.MinInSync)
		c.Addrs(&r.Reaches)
		r.Home.Fields(c)
	}
	if c.More() {
		Number(c, &r.Span)
		list(c, &r.Lagging, text)
	}
}

// introduction is what each end of a replication link says about itself: the
// replica's greeting, and its source's welcome.
type introduction struct {
	id       string // empty with write-safety none
	group    string
	epoch    uint64
	released bool
	sealed   bool
	// current is set by the serving primary of epoch, and by replicas that
	// relay its history.
	current   bool
	record    *Record
	histories []History
	previous  []string // as in Report
}

func (in *introduction) guarded() bool { return in.group != "" && !in.released }

func (in *introduction) Fields(c *Codec) {
	c.Text(&in.id)
	c.Text(&in.group)
	Number(c, &in.epoch)
	c.Flags(&in.released, &in.sealed, &in.current)
	c.Record(&in.record)
	list(c, &in.histories, (*History).fields)
	if c.More() {
		list(c, &in.previous, text)
	}
}
