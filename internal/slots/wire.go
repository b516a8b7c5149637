package slots

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"picket/internal/guard"
)

// The commands of a node that carry these messages, each as one argument made by Encode.
const (
	// SentinelCommand takes a Handout and answers a Report. It is as open as PICKET is.
	SentinelCommand = "PICKET-SLOTS"
	// ShardCommand has the subcommands of operators and of other shards:
	//
	//	REPORT             answers a Report, with the whole table and the Shards
	//	JOIN <Join>        answers the same, once the group has committed it
	//	LEAVE <cluster>    the same. It undoes a claim, or takes a shard without slots out of its cluster
	//	MOVE <slots> <id>  starts to move slots to a shard, and answers the attempt's id
	//
	// An error that starts with TRYAGAIN passes by itself.
	ShardCommand = "PICKET-SHARD"
)

// Nudge asks sentinels to fetch a node's Report now. It is published on the node's hello channel, with a space and its run id.
const Nudge = "picket-slots"

// DownLasts is how long a node believes that another shard's primary is down, unless it is told again.
const DownLasts = 10 * time.Second

// format is the version of every message and record. Fields may be added within it.
const format = 1

// Encode returns the format's version, a space, and the message as JSON.
func Encode[M any](message *M) string {
	data, err := json.Marshal(message)
	if err != nil {
		panic("slots: a message cannot be encoded: " + err.Error())
	}
	return strconv.Itoa(format) + " " + string(data)
}

// Decode reads what Encode gives.
func Decode[M any](text string) (*M, error) {
	version, data, _ := strings.Cut(text, " ")
	if version != strconv.Itoa(format) {
		return nil, fmt.Errorf("cluster data has format %.20q, and this release reads %d", version, format)
	}
	message := new(M)
	if err := json.Unmarshal([]byte(data), message); err != nil {
		return nil, fmt.Errorf("malformed cluster data: %w", err)
	}
	return message, nil
}

// Node is a data node, as clients and other shards need to know it.
type Node struct {
	ID ID `json:"id"`
	// Addr is where the sentinels, and so the other shards, reach it. A node leaves it out of its own Report.
	Addr guard.Addr `json:"addr,omitzero"`
	// The rest is what it announces to clients. Without an IP, they are given Addr's host.
	IP       string `json:"ip,omitempty"`
	Hostname string `json:"hostname,omitempty"`
	Port     int    `json:"port,omitempty"`
	TLSPort  int    `json:"tls_port,omitempty"`
	// Down is set for a replica that does not answer, and for a primary that is down and has found no successor.
	Down bool `json:"down,omitempty"`
}

// Shard is a group, as a sentinel sees it.
type Shard struct {
	ID   ID     `json:"id"`
	Name string `json:"name"`
	// Group is the id of its protection, if it has any, and Epoch its config epoch. Of two
	// descriptions with the same Group, a node keeps the one with the higher Epoch, or else the later.
	Group    string `json:"group,omitempty"`
	Epoch    uint64 `json:"epoch"`
	Primary  Node   `json:"primary"`
	Replicas []Node `json:"replicas,omitempty"`
	// Left is for good: a group that joins again gets a new ID.
	Left bool `json:"left,omitempty"`
}

// Handout is what a sentinel tells a node. It may be any part of what that sentinel knows, since a node merges it with what it has heard before.
type Handout struct {
	// Cluster may be empty, to ask for the Report alone.
	Cluster ID `json:"cluster,omitempty"`
	// You is the shard that this node's group is known to be. A group that has come back empty takes it up again.
	You   ID    `json:"you,omitempty"`
	Table Table `json:"table,omitempty"`
	// Shards that name the node's own must not come before all of the table has been handed to this run
	// of the node. A primary that may have lost writes takes that as the sign that it has seen the merged table.
	Shards []Shard `json:"shards,omitempty"`
	// Whole asks for the whole table in the Report.
	Whole bool `json:"whole,omitempty"`
}

// Report is what a node says of itself.
type Report struct {
	// Run changes when the node restarts, and has forgotten every Handout.
	Run  string `json:"run"`
	Node Node   `json:"node"`
	// Enabled is cluster-enabled.
	Enabled bool `json:"enabled"`
	Primary bool `json:"primary"`
	// Hears is the cluster whose Handouts it has kept. A sentinel that finds another here, or none, starts over.
	Hears ID `json:"hears,omitempty"`
	// Promote is set by CLUSTER FAILOVER, for some seconds: this replica asks for a switchover to itself.
	Promote bool `json:"promote,omitempty"`

	// Cluster, Shard and Name are those of the Join. They are empty in a group that has not joined.
	Cluster ID     `json:"cluster,omitempty"`
	Shard   ID     `json:"shard,omitempty"`
	Name    string `json:"name,omitempty"`
	// Claimed means that the Join had no table yet, and Left that the shard has left.
	Claimed bool `json:"claimed,omitempty"`
	Left    bool `json:"left,omitempty"`
	// Committed is true on a primary whose group has committed the fields above and Table. Only then may they be passed on.
	Committed bool `json:"committed,omitempty"`
	// Table has the slots that the shard owns or has just given away, or else the whole table.
	Table Table `json:"table,omitempty"`
	// Waiting says why a primary serves no slot, if it does not.
	Waiting string `json:"waiting,omitempty"`

	// Keys counts those that clients see, and Hidden those of other shards' slots, which are arriving or being deleted.
	Keys   int    `json:"keys"`
	Hidden int    `json:"hidden,omitempty"`
	Moves  []Move `json:"moves,omitempty"`
	// Failed is the last attempt that this run of the node gave up.
	Failed *Move `json:"failed,omitempty"`
	// Shards is what it has heard. Only operators get it.
	Shards []Shard `json:"shards,omitempty"`
}

// Phase is how far a move has come.
type Phase string

// The phases. The first three are the source's, and the others the target's.
const (
	Sending   Phase = "sending"
	Holding   Phase = "holding"
	Given     Phase = "given"
	Importing Phase = "importing"
	Ready     Phase = "ready"
)

// Move is an attempt to move slots. The source lists it until the target has committed that it has taken them.
type Move struct {
	Attempt ID    `json:"attempt"`
	From    ID    `json:"from"`
	To      ID    `json:"to"`
	Slots   Set   `json:"slots"`
	Phase   Phase `json:"phase"`
	// Keys is how many this side has of those slots, and Sent how many the source has sent.
	Keys int `json:"keys"`
	Sent int `json:"sent,omitempty"`
	// Error says why it was given up. Lasting means that it will be again, until an operator acts.
	Error   string `json:"error,omitempty"`
	Lasting bool   `json:"lasting,omitempty"`
}

// Join makes a protected group a shard. It may be repeated.
//
// Without a Table it only claims the group, so that no rival creation can, and the group serves as before. A creation claims all
// its groups, and then gives each the table. A group that has one keeps it: go on with the table that the first group reports.
type Join struct {
	Cluster ID     `json:"cluster"`
	Shard   ID     `json:"shard"`
	Name    string `json:"name"`
	Table   Table  `json:"table,omitempty"`
}
