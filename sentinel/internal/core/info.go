package core

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"picket/internal/guard"
	"picket/internal/info"
)

const defaultPriority = 100

// nodeInfo is what a sentinel reads in INFO.
type nodeInfo struct {
	runID           string
	isReplica       bool
	picket          bool
	guarded         bool // it belongs to a protected group
	clustered       bool
	replID, replID2 string
	offset          int64
	replicas        []Addr

	upstream    Addr
	linkUp      bool
	linkDownFor time.Duration
	neverLinked bool
	priority    int
	hidden      bool
	diverged    string // why its data is not a copy of its primary's
}

// isWatched picks the few fields that parseInfo reads from the two hundred of a reply.
func isWatched(name string) bool {
	for _, prefix := range [...]string{"master_", "slave", "replica_", "role", "run_id", "cluster_enabled", guard.InfoMarker} {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}

func parseInfo(text string) nodeInfo {
	f := info.Select(text, isWatched)
	_, picket := f[guard.InfoMarker]
	_, guarded := f[guard.InfoGroup]
	downFor := min(f.Int("master_link_down_since_seconds"), int64(maxPeriod/time.Second))
	n := nodeInfo{
		isReplica: f["role"] == "slave", picket: picket, guarded: guarded, clustered: picket && f["cluster_enabled"] == "1",
		replID: f["master_replid"], replID2: f["master_replid2"], offset: f.Int("master_repl_offset"),
		upstream: Addr{Host: guard.OneLine(f["master_host"]), Port: int(f.Int("master_port"))},
		linkUp:   f["master_link_status"] == "up", neverLinked: downFor < 0, linkDownFor: time.Duration(max(downFor, 0)) * time.Second,
		priority: defaultPriority, hidden: f["replica_announced"] == "0", diverged: guard.OneLine(f["replica_diverged"]),
	}
	if id := f["run_id"]; len(id) == idLength && guard.IsWord(id) {
		n.runID = id
	}
	if n.isReplica {
		n.offset = f.Int("slave_repl_offset")
	}
	if _, given := f["slave_priority"]; given {
		n.priority = int(f.Int("slave_priority"))
	}
	for _, replica := range f.Replicas() {
		if addr := (Addr{Host: replica["ip"], Port: int(replica.Int("port"))}); addr.Valid() {
			n.replicas = append(n.replicas, addr)
		}
	}
	// The order of a map would make the simulator's runs differ.
	slices.SortFunc(n.replicas, func(a, b Addr) int { return cmp.Or(strings.Compare(a.Host, b.Host), a.Port-b.Port) })
	return n
}

// number reads a field of a hello. What is no number counts as 0, as in Redis.
func number(s string) int64 {
	n, _ := strconv.ParseInt(s, 10, 64)
	return n
}
